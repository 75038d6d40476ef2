// Compiles the JavaScript. `tsc -p server` adds the type declarations.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';

import { build } from 'esbuild';
import ts from 'typescript';

const SERVER_OPTIONS = {
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.CommonJS,
  esModuleInterop: true,
  removeComments: true,
};

// A file left from an earlier build would hide a folder that has taken its name.
rmSync('dist/server', { recursive: true, force: true });

// File by file, so that what an app does not configure is never loaded. TypeScript makes each export a plain property.
// esbuild would put it behind two getters, which slows every call from one file to another.
for (const file of readdirSync('server/src', { recursive: true }).filter((name) => name.endsWith('.ts'))) {
  const source = readFileSync(path.join('server/src', file), 'utf8');
  const output = path.join('dist/server', file.replace(/\.ts$/, '.js'));
  mkdirSync(path.dirname(output), { recursive: true });
  writeFileSync(output, ts.transpile(source, SERVER_OPTIONS, file));
}

// Chunks are named by their content, so old ones would pile up.
rmSync('dist/admin', { recursive: true, force: true });

await build({
  entryPoints: ['admin/src/index.ts'],
  outdir: 'dist/admin',
  outExtension: { '.js': '.mjs' },
  chunkNames: '[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  target: 'es2022',
  format: 'esm',
});
