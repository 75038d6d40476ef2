import { chownSync } from 'node:fs';

import { freePort, run, scratchFolder, start } from './processes.mjs';

const NOBODY = 65534;

export default async function setup({ provide }) {
  const { folder, remove } = scratchFolder('postgres');
  const port = await freePort();
  // PostgreSQL refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY, cwd: folder } : {};
  if (user.uid) chownSync(folder, NOBODY, NOBODY);

  await run('initdb', ['-D', folder, '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'], user);
  const server = start('postgres', ['-D', folder, '-p', `${port}`, '-h', '127.0.0.1', '-k', folder, '-F'], user);
  await server.waitFor('ready to accept connections');
  provide('database', { host: '127.0.0.1', port, user: 'test', database: 'postgres' });

  return () => server.stop('SIGQUIT').then(remove);
}
