// Builds the admin panel of the app in the current folder. `strapi build` would find the plugin's tsconfig.json
// above this folder and take the app for a TypeScript one, so this calls what that command calls.
const path = require('node:path');

const dist = path.join(path.dirname(require.resolve('@strapi/strapi/package.json')), 'dist', 'src');
const { build } = require(path.join(dist, 'node', 'build.js'));
const { createLogger } = require(path.join(dist, 'cli', 'utils', 'logger.js'));

process.env.NODE_ENV = 'production';
build({ cwd: process.cwd(), logger: createLogger({}), bundler: 'vite', minify: false }).catch((error) => {
  console.error(error);
  process.exit(1);
});
