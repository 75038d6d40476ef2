import { freePort, run, scratchFolder, start } from './processes.mjs';

/** The path of MySQL's own server. Without it the tests run on MariaDB. */
const { MYSQLD, MYSQL_OPTIONS = '' } = process.env;

export default async function setup({ provide }) {
  const { folder, remove } = scratchFolder('mysql');
  const port = await freePort();
  const common = ['--no-defaults', `--datadir=${folder}`, ...(process.getuid() === 0 ? ['--user=root'] : [])];

  if (MYSQLD) await run(MYSQLD, [...common, '--initialize-insecure']);
  else await run('mariadb-install-db', [...common, '--skip-test-db']);
  const server = start(MYSQLD || 'mariadbd', [
    ...common,
    `--port=${port}`,
    `--socket=${folder}/socket`,
    '--bind-address=127.0.0.1',
    // MySQL would close its port if it skipped the grant tables.
    ...(MYSQLD ? ['--mysqlx=off', '--skip-log-bin'] : ['--skip-grant-tables']),
    '--character-set-server=utf8mb4',
    '--innodb-flush-log-at-trx-commit=0',
    '--innodb-flush-method=nosync',
    '--innodb-file-per-table=0',
    ...MYSQL_OPTIONS.split(' ').filter(Boolean),
  ]);
  await server.waitFor('ready for connections');
  provide('database', { host: '127.0.0.1', port, user: 'root' });

  return () => server.stop().then(remove);
}
