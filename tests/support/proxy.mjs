import { connect, createServer } from 'node:net';

import { freePort } from './processes.mjs';

/** Forwards a loopback port, with `delayMs` added to each round trip. While it is cut, bytes vanish and connections stay open, as on a broken network. */
export async function startProxy(target, { delayMs = 0 } = {}) {
  const sockets = new Set();
  let isCut = false;
  const server = createServer((near) => {
    const far = connect(target, '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      const forward = (data) => isCut || to.write(data);
      from
        .setNoDelay()
        .on('data', delayMs > 0 && from === near ? (data) => setTimeout(forward, delayMs, data) : forward);
      from.on('error', () => to.destroy()).on('close', () => to.destroy());
    }
  });
  const port = await freePort();
  await new Promise((resolve) => server.listen(port, '127.0.0.1', resolve));
  const dropAll = () => sockets.forEach((socket) => socket.destroy());

  return {
    port,
    get connections() {
      return sockets.size / 2;
    },
    cut: () => (isCut = true),
    // A stream with a gap in it cannot go on.
    mend: () => (dropAll(), (isCut = false)),
    stop: () => (dropAll(), void server.close()),
  };
}
