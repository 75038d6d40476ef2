/** Works through the items as this many clients would, each taking the next when it is done. */
export async function inParallel(clients, items, work) {
  const left = items.values();
  async function client() {
    for (const item of left) await work(item);
  }
  await Promise.all(Array.from({ length: clients }, client));
}
