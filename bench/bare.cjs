// The ceiling: Node sending fixed bytes. The parent sends `{ [url]: text }`.
const { createServer } = require('node:http');

process.once('message', (texts) => {
  const bodies = new Map(Object.entries(texts).map(([url, text]) => [url, Buffer.from(text)]));
  createServer((req, res) => {
    const body = bodies.get(req.url);
    res.writeHead(200, { 'Content-Type': 'application/json; charset=utf-8', 'Content-Length': body.length }).end(body);
  }).listen(process.env.PORT, '127.0.0.1', () => process.send({ result: 'ready' }));
});
