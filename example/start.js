// Starts the example on loopback. The first run makes its secrets and builds the admin panel.
const { execFileSync } = require('node:child_process');
const { createHash, randomBytes } = require('node:crypto');
const { existsSync, readdirSync, readFileSync, writeFileSync } = require('node:fs');
const path = require('node:path');

const SECRETS = [
  'APP_KEYS',
  'ADMIN_JWT_SECRET',
  'API_TOKEN_SALT',
  'TRANSFER_TOKEN_SALT',
  'ENCRYPTION_KEY',
  'JWT_SECRET',
  'CACHE_FLAG_API_KEY',
];
const ADMIN_EMAIL = 'admin@example.com';

const secret = () => randomBytes(16).toString('hex');

function writeSecrets() {
  if (existsSync('.env')) return;
  const lines = [...SECRETS.map((name) => `${name}=${secret()}`), `ADMIN_PASSWORD=Aa1${secret()}`];
  writeFileSync('.env', `${lines.join('\n')}\n`, { mode: 0o600 });
}

function buildAdminPanel() {
  const plugin = path.join('..', 'dist', 'admin');
  const hash = createHash('sha256');
  for (const file of readdirSync(plugin)) hash.update(readFileSync(path.join(plugin, file)));
  const version = hash.digest('hex');

  const marker = path.join('build', 'plugin-version');
  if (existsSync(marker) && readFileSync(marker, 'utf8') === version) return;
  execFileSync(process.execPath, ['build-admin.js'], { stdio: 'inherit' });
  writeFileSync(marker, version);
}

async function ensureAdmin(strapi) {
  const users = strapi.service('admin::user');
  if (await users.exists()) return;
  const role = await strapi.service('admin::role').getSuperAdmin();
  const password = process.env.ADMIN_PASSWORD;
  await users.create({
    email: ADMIN_EMAIL,
    firstname: 'Admin',
    password,
    isActive: true,
    registrationToken: null,
    roles: [role.id],
  });
}

/** Returns the app's origin. */
async function start() {
  process.chdir(__dirname);
  process.env.NODE_ENV = 'production';
  writeSecrets();
  buildAdminPanel();

  const strapi = await require('@strapi/strapi').createStrapi({ appDir: __dirname, distDir: __dirname }).load();
  await ensureAdmin(strapi);
  await strapi.listen();

  const origin = `http://127.0.0.1:${strapi.config.get('server.port')}`;
  console.log(`
Sign in at ${origin}/admin/plugins/cache-flag
  email     ${ADMIN_EMAIL}
  password  ${process.env.ADMIN_PASSWORD}

A fragment flagged "news". Its computedAt stays the same while it is cached:
  curl ${origin}/api/news
End it with this, or give Articles the flag "news" in the panel and publish one:
  curl -X POST -H 'X-Cache-Flag-Key: ${process.env.CACHE_FLAG_API_KEY}' '${origin}/api/cache-flag/invalidate?flags=news'

A REST response. X-Cache says MISS, then HIT, and MISS again after an edit that it shows:
  curl -s -o /dev/null -D - '${origin}/api/articles?populate=*' | grep -i x-cache

A Twig page that is cached, with a hole that the browser fills: ${origin}/api/page
`);
  return origin;
}

module.exports = { start };

if (require.main === module) {
  start().catch((error) => {
    console.error(error);
    process.exit(1);
  });
}
