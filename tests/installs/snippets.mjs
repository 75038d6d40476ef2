import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { ROOT } from '../support/app-folder.mjs';
import { run } from '../support/processes.mjs';

const BLOCK = /^ *```(?:ts|typescript)\b.*\n([^]*?)^ *```/gm;
const FILE_COMMENT = /^ *\/\/ ((?:[\w-]+\/)+[\w.-]+\.ts)\n/;

function manualPages() {
  const docs = readdirSync(path.join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));
  return [path.join(ROOT, 'README.md'), ...docs.map((name) => path.join(ROOT, 'docs', name))];
}

function snippetsOf(page) {
  const text = readFileSync(page, 'utf8');
  return [...text.matchAll(BLOCK)].map(({ 1: code, index }) => {
    const line = text.slice(0, index).split('\n').length;
    const file = FILE_COMMENT.exec(code)?.[1];
    assert.ok(file, `${page}:${line}: a TypeScript block must begin with its file, as in "// config/plugins.ts".`);
    // Beside the file that it names, so that relative imports hold, and named so that an error leads to the page.
    const copy = path.join(path.dirname(file), `${path.basename(page, '.md')}-line-${line}.${path.basename(file)}`);
    return { code, file, copy };
  });
}

/** Compiles each TypeScript block of the manual as a file of the app. */
export async function checkSnippets({ app, env }, pages = manualPages()) {
  const snippets = pages.flatMap(snippetsOf);
  assert.notEqual(snippets.length, 0, 'The manual has no TypeScript block.');

  const written = [];
  function add(name, text) {
    const file = path.join(app, name);
    if (existsSync(file)) return;
    mkdirSync(path.dirname(file), { recursive: true });
    writeFileSync(file, text);
    written.push(file);
  }

  try {
    for (const { code, file, copy } of snippets) {
      add(copy, code);
      // One block may import another.
      add(file, code);
    }
    const project = {
      extends: './tsconfig.json',
      compilerOptions: { noEmit: true, incremental: false },
      files: snippets.map(({ copy }) => copy),
      include: ['types/generated'],
    };
    add('tsconfig.snippets.json', JSON.stringify(project));
    await run(path.join(app, 'node_modules/.bin/tsc'), ['-p', 'tsconfig.snippets.json'], { cwd: app, env });
    console.log(`${snippets.length} TypeScript blocks of the manual compile.`);
  } finally {
    for (const file of written) rmSync(file);
  }
}
