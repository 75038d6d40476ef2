// The ceiling: Node sending fixed headers and bytes. The parent sends `{ [url]: { headers, text } }`.
const { createServer } = require('node:http');

process.once('message', (given) => {
  const answers = new Map(
    Object.entries(given).map(([url, { headers, text }]) => [url, { headers, body: Buffer.from(text) }]),
  );
  createServer((req, res) => {
    const { headers, body } = answers.get(req.url);
    res.writeHead(200, headers).end(body);
  }).listen(process.env.PORT, '127.0.0.1', () => process.send({ result: 'ready' }));
});
