import { freePort, run, scratchFolder, start } from './processes.mjs';

export default async function setup({ provide }) {
  const { folder, remove } = scratchFolder('mariadb');
  const port = await freePort();
  const common = ['--no-defaults', `--datadir=${folder}`, ...(process.getuid() === 0 ? ['--user=root'] : [])];

  await run('mariadb-install-db', [...common, '--skip-test-db']);
  const server = start('mariadbd', [
    ...common,
    `--port=${port}`,
    `--socket=${folder}/socket`,
    '--bind-address=127.0.0.1',
    '--skip-grant-tables',
    '--character-set-server=utf8mb4',
    '--innodb-flush-log-at-trx-commit=0',
    '--innodb-flush-method=nosync',
    '--innodb-file-per-table=0',
  ]);
  await server.waitFor('ready for connections');
  provide('database', { host: '127.0.0.1', port, user: 'root' });

  return () => server.stop().then(remove);
}
