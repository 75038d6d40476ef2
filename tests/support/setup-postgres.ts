import { startPostgres } from './postgres.mjs';

export default async function setup({ provide }) {
  const { connection, stop } = await startPostgres();
  provide('database', connection);
  return stop;
}
