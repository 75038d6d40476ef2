import { unprivilegedFolder } from './postgres';
import { freePort, run, start } from './processes.mjs';

export default async function setup({ provide }) {
  const { folder, remove, user } = unprivilegedFolder('postgres');
  const port = await freePort();

  await run('initdb', ['-D', folder, '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'], user);
  const server = start('postgres', ['-D', folder, '-p', `${port}`, '-h', '127.0.0.1', '-k', folder, '-F'], user);
  await server.waitFor('ready to accept connections');
  provide('database', { host: '127.0.0.1', port, user: 'test', database: 'postgres' });

  return () => server.stop('SIGQUIT').then(remove);
}
