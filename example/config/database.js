const path = require('node:path');

module.exports = ({ env }) => {
  const client = env('DATABASE_CLIENT', 'sqlite');
  if (client !== 'sqlite') return { connection: { client, connection: env.json('DATABASE_CONNECTION') } };

  const filename = env('DATABASE_FILENAME', path.join(__dirname, '..', '.tmp', 'data.db'));
  return { connection: { client, connection: { filename }, useNullAsDefault: true } };
};
