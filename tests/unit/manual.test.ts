/** The manual agrees with the code: its config keys, bypass reasons, routes, log messages and links. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { runInThisContext } from 'node:vm';

import ts from 'typescript';
import { expect, test } from 'vitest';

import { parseConfig } from '../../server/src/config';
import { defaults as listed } from '../../server/src/config/defaults';
import { BYPASS_REASONS } from '../../server/src/contracts';
import { NEWEST_TESTED } from '../../server/src/host/platform';
import { routes } from '../../server/src/routes';
import { ROOT } from '../support/app-folder.mjs';

const read = (file) => readFileSync(path.join(ROOT, file), 'utf8');
const filesIn = (folder, ending) =>
  readdirSync(path.join(ROOT, folder), { recursive: folder !== '.' })
    .filter((name) => name.endsWith(ending))
    .map((name) => path.join(folder, name));

/** The cells of each table row that begins with a name in code. */
const rowsOf = (text) =>
  [...text.matchAll(/^\| `([^`]+)` *\|(.*)\|$/gm)].map(([, name, rest]) => [
    name,
    ...rest.split('|').map((cell) => cell.trim()),
  ]);
const sectionOf = (text, heading) => text.split(`## ${heading}\n`)[1].split('\n## ')[0];

const configOf = (key, value) => key.split('.').reduceRight((inner, name) => ({ [name]: inner }), value);
const settingsOf = (config) => ({ ...parseConfig(config), fixed: undefined });

/** The schema names a section's keys when it is given an unknown one. */
function keysUnder(prefix = '') {
  let names = [];
  try {
    parseConfig(configOf(`${prefix}unheardOf`, 1));
  } catch ({ message }) {
    names = /The keys are ([\w, ]+)\./.exec(message)?.[1].split(', ') ?? [];
  }
  return names.flatMap((name) => {
    const inner = name === 'verify' ? [] : keysUnder(`${prefix}${name}.`);
    return inner.length > 0 ? inner : [prefix + name];
  });
}

test('each config key has a meaning and its real default', () => {
  const rows = rowsOf(sectionOf(read('docs/reference.md'), 'Configuration'));
  expect(rows.map(([key]) => key).sort()).toEqual(keysUnder().sort());

  const defaults = settingsOf({});
  for (const [key, given, meaning] of rows) {
    expect(meaning, key).not.toBe('');
    if (given === 'none')
      expect(
        key.split('.').reduce((holder, name) => holder[name], defaults),
        key,
      ).toBeUndefined();
    else
      expect(settingsOf(configOf(key, runInThisContext(`(defaults) => (${given.slice(1, -1)})`)(listed))), key).toEqual(
        defaults,
      );
  }
});

test('the manual names each header that is ignored by default, and the newest Strapi that is tested', () => {
  expect(listed.ignoreHeaders.filter((name) => !read('docs/reference.md').includes(`\`${name}\``))).toEqual([]);
  expect(JSON.parse(read('tests/newest/package.json')).dependencies['@strapi/strapi']).toBe(NEWEST_TESTED);
  expect(sectionOf(read('docs/deploying.md'), 'Tested versions')).toContain(NEWEST_TESTED);
});

test('each bypass reason has a cause and a remedy', () => {
  const rows = rowsOf(sectionOf(read('docs/troubleshooting.md'), 'Bypass reasons'));
  expect(rows.filter(([, cause, remedy]) => cause && remedy).map(([reason]) => reason)).toEqual(BYPASS_REASONS);
});

test('the routes are those that the manual lists', () => {
  const table = sectionOf(read('docs/reference.md'), 'Routes and commands');
  const listed = [...table.matchAll(/`(GET` or `POST|GET|POST) (\/[\w.]+)`/g)].flatMap(([, methods, route]) =>
    methods.split('` or `').map((method) => `${method} ${route}`),
  );
  expect(listed.sort()).toEqual(routes['content-api'].routes.map((route) => `${route.method} ${route.path}`).sort());
});

/** The fixed pieces of text in an expression, in order. */
function textsIn(node) {
  if (ts.isStringLiteralLike(node)) return [node.text];
  if (ts.isBinaryExpression(node)) return [...textsIn(node.left), ...textsIn(node.right)];
  return ts.isTemplateExpression(node)
    ? [node.head, ...node.templateSpans.map(({ literal }) => literal)].map(({ text }) => text)
    : [];
}

test('each log message can be found by its first words', () => {
  const beginnings = [];
  for (const file of filesIn('server/src', '.ts')) {
    const source = ts.createSourceFile(file, read(file), ts.ScriptTarget.Latest);
    const visit = (node) => {
      if (ts.isCallExpression(node) && /\blog\.(?:info|warn|error)$/.test(node.expression.getText(source))) {
        const text = textsIn(node.arguments[0]).find((piece) => piece.trim().length > 12);
        if (text) beginnings.push(text.slice(0, 45).trim());
      }
      ts.forEachChild(node, visit);
    };
    visit(source);
  }
  const listed = sectionOf(read('docs/troubleshooting.md'), 'Log messages');
  expect(beginnings.length).toBeGreaterThan(30);
  expect(beginnings.filter((text) => !listed.includes(text))).toEqual([]);
});

test('each page that the code names exists, and each tarball has the present version', () => {
  const texts = [...filesIn('server/src', '.ts'), 'admin/src/translations/en.json', 'packages/next/README.md'].map(
    read,
  );
  const pages = texts.flatMap((text) => text.match(/docs\/[\w-]+\.md/g) ?? []);
  expect(pages.filter((page) => !existsSync(path.join(ROOT, page)))).toEqual([]);

  const tarballs = ['README.md', ...filesIn('docs', '.md')].flatMap(
    (page) => read(page).match(/[\w.-]+\d\.tgz/g) ?? [],
  );
  const packages = ['package.json', 'packages/next/package.json'].map((file) => JSON.parse(read(file)));
  expect(new Set(tarballs)).toEqual(new Set(packages.map(({ name, version }) => `${name}-${version}.tgz`)));
});

test('each link leads to a file and a heading', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = [...filesIn('.', '.md'), ...filesIn('docs', '.md')].flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, target, anchor]) => {
      const file = target ? path.join(path.dirname(page), target) : page;
      if (!existsSync(path.join(ROOT, file))) return `${page}: ${link}`;
      const anchors = anchor && [...read(file).matchAll(/^#+ (.*)$/gm)].map(([, heading]) => anchorOf(heading));
      return anchor && !anchors.includes(anchor) ? `${page}: ${link}` : [];
    }),
  );
  expect(broken).toEqual([]);
});
