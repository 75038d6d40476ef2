/**
 * `strapi-plugin-cache-flag/twig`: cache tags for twig.js. This is the only module that knows twig.js's extension API.
 */
import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';

import type { Core } from '@strapi/strapi';

import { PLUGIN_ID } from '../contracts';
import { currentContext } from '../core/computation/context';
import { digest } from '../core/support/digest';
import { currentContextOf } from '../host/koa';
import type { TemplatesService } from '../services/templates';
import { type Clause, type Header, parseHeader } from './header';
import { holeMarkup } from './holes';
import { optionsOf, plain, STRATEGIES, type Strategy } from './options';

export type { Strategy };

export interface TwigOptions {
  strapi: Core.Strapi;
  /** Further strategies by name, in addition to the built-in `time` and `gen`. */
  strategies?: Record<string, Strategy>;
}

type Variables = Record<string, unknown>;

interface Token {
  match?: string[];
  header: Header;
  stacks: [Clause, unknown][];
  output?: unknown[];
  position?: unknown;
  expression?: unknown;
}

interface State {
  context: Variables;
  template: { id?: string; path?: string };
  overrideBlocks?: Record<string, { token: Token }>;
  parseAsync(tokens: unknown[], context: Variables): PromiseLike<string | undefined>;
}

interface Internals {
  exports: { extendTag(tag: object): void; extendFunction(name: string, run: (...args: unknown[]) => unknown): void };
  expression: {
    type: { expression: string };
    compile(token: object): { stack: unknown };
    parseAsync(stack: unknown, context: Variables): PromiseLike<unknown>;
  };
  lib: { boolval(value: unknown): boolean };
  log: { error: (...args: unknown[]) => void };
  Markup(content: string): unknown;
}

const sources = new WeakMap<Token, string>();
const containsBlocksByToken = new WeakMap<Token, boolean>();
const pages = new WeakMap<ServerResponse, Promise<boolean>>();

/** A digest of a token's source. Twig may change tokens as it renders, so the digest is computed only once. */
function sourceOf(token: Token): string {
  const source =
    sources.get(token) ?? digest(JSON.stringify([token.position, token.header, token.output, token.expression]));
  sources.set(token, source);
  return source;
}

/**
 * Identifies a tag by its template and source. In a layout, that includes the blocks that a child template overrides.
 */
function tagIdentityOf(token: Token, { template, overrideBlocks = {} }: State): string {
  const place = template.path ?? template.id ?? 'inline';
  const containsBlocks =
    containsBlocksByToken.get(token) ??
    /"Twig\.logic\.type\.(?:short)?block"|"fn":"block"/.test(JSON.stringify(token.output ?? []));
  containsBlocksByToken.set(token, containsBlocks);

  const overrides = containsBlocks
    ? Object.entries(overrideBlocks).map(([name, block]) => [name, sourceOf(block.token)])
    : [];
  return `${place.slice(-80)} ${digest(JSON.stringify([place, sourceOf(token), overrides])).slice(0, 22)}`;
}

/**
 * A page's status may be set after rendering, so its fragments are stored only once it has been sent without an error.
 */
function whenPageSucceeds(strapi: Core.Strapi): (() => Promise<boolean>) | undefined {
  const res = currentContextOf(strapi)?.res;
  if (!res) return undefined;
  return () => {
    const outcome =
      pages.get(res) ??
      new Promise<boolean>((resolve) => finished(res, (error) => resolve(!error && res.statusCode < 400)));
    pages.set(res, outcome);
    return outcome;
  };
}

function defineTags(Twig: Internals, { strapi, strategies }: TwigOptions): void {
  async function render(state: State, token: Token, context: Variables): Promise<string> {
    const values: Partial<Record<Clause, unknown>> = {};
    for (const [clause, stack] of token.stacks) {
      const value = plain(await Twig.expression.parseAsync.call(state, stack, context));
      values[clause] = clause === 'if' || clause === 'unless' ? Twig.lib.boolval(value) : value;
    }
    const options = optionsOf(
      { header: token.header, values, identity: tagIdentityOf(token, state) },
      { ...STRATEGIES, ...strategies },
    );

    async function compute(): Promise<string> {
      try {
        return String((await state.parseAsync(token.output ?? [], { ...context })) ?? '');
      } finally {
        state.context = context;
      }
    }
    const templates = strapi.plugin(PLUGIN_ID).service<TemplatesService>('templates');
    return templates.fragment(options, compute, whenPageSucceeds(strapi));
  }

  for (const tag of ['cache', 'cacheflag'] as const) {
    Twig.exports.extendTag({ type: `end${tag}`, regex: new RegExp(`^end${tag}$`), next: [], open: false });
    Twig.exports.extendTag({
      type: tag,
      regex: new RegExp(`^${tag}(?:\\s+([^]*))?$`),
      next: [`end${tag}`],
      open: true,
      compile({ match, ...token }: Token): Token {
        const header = parseHeader(tag, match?.[1] ?? '');
        const compile = (value: string): unknown =>
          Twig.expression.compile.call(this, { type: Twig.expression.type.expression, value }).stack;
        return {
          ...token,
          header,
          stacks: Object.entries(header.expressions).map(([clause, text]) => [clause as Clause, compile(text)]),
        };
      },
      async parse(this: State, token: Token, context: Variables, chain: boolean) {
        // The body was escaped when it was rendered.
        return { chain, output: Twig.Markup(await render(this, token, context)) };
      },
    });
  }
}

/** Adds `{% cacheflag %}`, `{% cache %}` and `cache_hole()` to twig.js. Render with `renderAsync`. */
export function registerCacheTags(
  twig: { extend(define: (internals: never) => void): void },
  options: TwigOptions,
): void {
  twig.extend((Twig: Internals) => {
    defineTags(Twig, options);
    Twig.exports.extendFunction('cache_hole', (url, placeholder = '') =>
      Twig.Markup(holeMarkup(options.strapi.config.get('api.rest.prefix', '/api'), plain(url), String(placeholder))),
    );

    // Without `rethrow`, twig.js logs an error and goes on with what it has, which must not be stored.
    const { error } = Twig.log;
    Twig.log.error = (...args) => {
      currentContext().scope?.refuse('error');
      error(...args);
    };
  });
}
