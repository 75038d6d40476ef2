const METHODS = { postgres: ['query'], mysql: ['query', 'execute'], sqlite: ['prepare', 'exec'] };

/** The driver's prototype that has this method. */
export function driverOf({ db }, method) {
  const { used, free } = db.connection.client.pool;
  let holder = Object.getPrototypeOf([...used, ...free][0].resource);
  while (!Object.hasOwn(holder, method)) holder = Object.getPrototypeOf(holder);
  return holder;
}

/**
 * Taps the database driver while the action runs. `app` is the text of each call on a connection of Strapi's pool, and `own`
 * that of each on any other, where one call is one round trip. `calls` has both, in order.
 */
export async function statementsOf({ db }, action) {
  const { client } = db.connection;
  const isApps = (connection) =>
    [...client.pool.used, ...client.pool.free].some(({ resource }) => resource === connection);
  const calls = [];

  const undo = METHODS[db.dialect.client].map((name) => {
    const holder = driverOf({ db }, name);
    const original = holder[name];
    holder[name] = function (query, ...rest) {
      calls.push({ sql: query.text ?? query.sql ?? query, isApps: isApps(this), connection: this });
      return original.call(this, query, ...rest);
    };
    return () => (holder[name] = original);
  });
  try {
    await action();
  } finally {
    for (const restore of undo) restore();
  }
  const textsOf = (wanted) => calls.filter(({ isApps }) => isApps === wanted).map(({ sql }) => sql);
  return { app: textsOf(true), own: textsOf(false), calls };
}
