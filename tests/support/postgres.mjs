/** A throwaway PostgreSQL, and what hosts put in front of it or beside it. */
import { chownSync, writeFileSync } from 'node:fs';

import { freePort, run, scratchFolder, start, until } from './processes.mjs';

const NOBODY = 65534;

/** Neither PostgreSQL nor PgBouncer runs as root. */
function unprivilegedFolder(name) {
  const { folder, remove } = scratchFolder(name);
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY, cwd: folder } : {};
  if (user.uid) chownSync(folder, NOBODY, NOBODY);
  return { folder, remove, user };
}

export async function startPostgres() {
  const { folder, remove, user } = unprivilegedFolder('postgres');
  const port = await freePort();
  await run('initdb', ['-D', folder, '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'], user);
  let server;
  async function resume() {
    server = start('postgres', ['-D', folder, '-p', `${port}`, '-h', '127.0.0.1', '-k', folder, '-F'], user);
    await server.waitFor('ready to accept connections');
  }
  await resume();
  const connection = { host: '127.0.0.1', port, user: 'test', database: 'postgres' };
  return { connection, pause: () => server.stop('SIGINT'), resume, stop: () => server.stop('SIGQUIT').then(remove) };
}

/** In transaction mode, with two connections to the server for all of its clients. */
export async function startPgBouncer(server) {
  const { folder, remove, user } = unprivilegedFolder('pgbouncer');
  const port = await freePort();
  const settings = { listen_addr: '127.0.0.1', listen_port: port, unix_socket_dir: '', auth_type: 'any' };
  const lines = Object.entries({ ...settings, pool_mode: 'transaction', default_pool_size: 2 }).map((pair) =>
    pair.join(' = '),
  );
  const target = `* = host=127.0.0.1 port=${server.port} user=${server.user}`;
  writeFileSync(`${folder}/pgbouncer.ini`, ['[databases]', target, '[pgbouncer]', ...lines].join('\n'));
  const bouncer = start('pgbouncer', [`${folder}/pgbouncer.ini`], user);
  await bouncer.waitFor('process up');
  return { port, stop: () => bouncer.stop().then(remove) };
}

/** A streaming standby that applies each commit this late. */
export async function startStandby(primary, delayMs) {
  const { folder, remove, user } = unprivilegedFolder('standby');
  const port = await freePort();
  const source = ['-h', '127.0.0.1', '-p', `${primary.port}`, '-U', primary.user];
  await run('pg_basebackup', [...source, '-D', folder, '-R', '-c', 'fast', '--no-sync'], user);
  const options = ['-p', `${port}`, '-h', '127.0.0.1', '-k', folder, '-F', '-c', `recovery_min_apply_delay=${delayMs}`];
  const standby = start('postgres', ['-D', folder, ...options], user);
  await until('the standby', () => standby.output().includes('ready to accept read-only connections'));
  return { port, stop: () => standby.stop('SIGQUIT').then(remove) };
}
