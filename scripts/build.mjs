// Compiles the JavaScript. `tsc -p server` adds the type declarations.
import { rmSync } from 'node:fs';

import { build } from 'esbuild';

// Chunks are named by their content, so old ones would pile up.
rmSync('dist/admin', { recursive: true, force: true });

await Promise.all([
  // File by file, so that what an app does not configure is never loaded.
  build({
    entryPoints: ['server/src/**/*.ts'],
    outdir: 'dist/server',
    platform: 'node',
    target: 'node20',
    format: 'cjs',
    supported: { 'dynamic-import': false },
  }),
  build({
    entryPoints: ['admin/src/index.ts'],
    outdir: 'dist/admin',
    outExtension: { '.js': '.mjs' },
    chunkNames: '[name]-[hash]',
    bundle: true,
    splitting: true,
    packages: 'external',
    target: 'es2022',
    format: 'esm',
  }),
]);
