/**
 * Two uncached answers to one request can differ in two ways: Strapi adds populated keys as their queries return, and
 * a database returns links of equal order in any order. Answers are compared without those, and with all else.
 */

/** Groups of ids that share a place in one list of links. */
export async function findTies({ db }) {
  const groups = new Map();
  for (const { uid, attributes } of db.metadata.values()) {
    for (const [name, { joinTable }] of Object.entries(attributes)) {
      const [order] = Object.keys(joinTable?.orderBy ?? {});
      if (!order || !joinTable.inverseJoinColumn || !uid.startsWith('api::')) continue;
      for (const link of await db.connection(joinTable.name).where(joinTable.on ?? {})) {
        const place = [uid, name, link[joinTable.joinColumn.name], link[order]].join();
        if (!groups.has(place)) groups.set(place, { name, ids: [] });
        groups.get(place).ids.push(link[joinTable.inverseJoinColumn.name]);
      }
    }
  }
  return [...groups.values()].filter(({ ids }) => ids.length > 1);
}

function sortTied(rows, ids) {
  const tied = rows.filter(({ id }) => ids.includes(id)).sort((a, b) => a.id - b.id);
  return rows.map((row) => (ids.includes(row.id) ? tied.shift() : row));
}

export const parseAnswer = (text, ties) =>
  JSON.parse(text, (key, value) =>
    Array.isArray(value)
      ? ties.filter(({ name }) => name === key).reduce((rows, { ids }) => sortTied(rows, ids), value)
      : value,
  );
