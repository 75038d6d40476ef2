import { writeFileSync } from 'node:fs';

import { Redis } from 'ioredis';

import { freePort, run, scratchFolder, start, until } from './processes.mjs';

/** A throwaway Redis on loopback, with a client for the test's own use. */
export async function startRedis({ args = [], password, port: chosen } = {}) {
  const port = chosen ?? (await freePort());
  const { folder, remove } = scratchFolder('redis');
  const options = [
    '--port',
    port,
    '--bind',
    '127.0.0.1',
    '--dir',
    folder,
    '--save',
    '',
    '--repl-diskless-sync-delay',
    0,
  ];
  let server;

  async function launch() {
    server = start('redis-server', [...options, ...(password ? ['--requirepass', password] : []), ...args].map(String));
    await server.waitFor('Ready to accept connections');
  }
  await launch();
  const client = new Redis({ port, host: '127.0.0.1', password, retryStrategy: () => 20, maxRetriesPerRequest: null });
  client.on('error', () => undefined);

  return {
    port,
    url: `redis://${password ? `:${password}@` : ''}127.0.0.1:${port}`,
    client,
    launch,
    kill: () => server.stop(),
    freeze: () => server.child.kill('SIGSTOP'),
    thaw: () => server.child.kill('SIGCONT'),
    async stop() {
      client.disconnect();
      await server.stop();
      remove();
    },
  };
}

/** One that also listens with TLS, under a self-signed certificate. */
export async function startTlsRedis() {
  const { folder, remove } = scratchFolder('tls');
  const [key, certificate, tlsPort] = [`${folder}/key.pem`, `${folder}/cert.pem`, await freePort()];
  const subject = ['-subj', '/CN=localhost', '-keyout', key, '-out', certificate];
  await run('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-days', '1', ...subject]);
  const files = ['--tls-key-file', key, '--tls-cert-file', certificate];
  const redis = await startRedis({ args: ['--tls-port', tlsPort, ...files, '--tls-auth-clients', 'no'] });
  return { ...redis, tlsPort, stop: () => redis.stop().then(remove) };
}

/** How often each command ran during the block, those inside scripts included. */
export async function countCommands({ client }, block) {
  await client.config('RESETSTAT');
  await block();
  const calls = [...(await client.info('commandstats')).matchAll(/cmdstat_([\w|]+):calls=(\d+)/g)];
  return Object.fromEntries(
    calls.filter(([, name]) => !name.startsWith('config')).map(([, name, count]) => [name, Number(count)]),
  );
}

/** Three masters that share the slots. */
export async function startCluster() {
  const nodes = [];
  for (const [first, last] of [
    [0, 5460],
    [5461, 10922],
    [10923, 16383],
  ]) {
    const bus = await freePort();
    const node = await startRedis({ args: ['--cluster-enabled', 'yes', '--cluster-port', bus] });
    await node.client.call('CLUSTER', 'ADDSLOTSRANGE', first, last);
    await node.client.call('CLUSTER', 'SET-CONFIG-EPOCH', nodes.length + 1);
    await nodes[0]?.client.call('CLUSTER', 'MEET', '127.0.0.1', node.port, bus);
    nodes.push(node);
  }
  for (const { client } of nodes)
    await until('the cluster', async () => (await client.cluster('INFO')).includes('cluster_state:ok'));

  const config = { cluster: nodes.map(({ port }) => ({ host: '127.0.0.1', port })) };
  return { nodes, config, stop: () => Promise.all(nodes.map((node) => node.stop())) };
}

/** A master, a replica and one sentinel. */
export async function startSentinel() {
  const [master, replica] = [await startRedis(), await startRedis()];
  await replica.client.replicaof('127.0.0.1', master.port);
  await until('the replica', async () => (await master.client.info('replication')).includes('state=online'));

  const port = await freePort();
  const { folder, remove } = scratchFolder('sentinel');
  const lines = [
    `port ${port}`,
    'bind 127.0.0.1',
    `dir ${folder}`,
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel down-after-milliseconds main 3000',
  ];
  writeFileSync(`${folder}/sentinel.conf`, lines.join('\n'));
  const sentinel = start('redis-server', [`${folder}/sentinel.conf`, '--sentinel']);
  await sentinel.waitFor('+slave');

  return {
    master,
    replica,
    sentinel,
    config: { sentinels: [{ host: '127.0.0.1', port }], name: 'main' },
    stop: () => Promise.all([sentinel.stop().then(remove), master.stop(), replica.stop()]),
  };
}
