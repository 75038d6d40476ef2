/** Vercel keeps 128 tags of a page, and Next.js adds a few of its own for the route. */
export const TAGS_ON_A_PAGE = 120;

/** Every webhook revalidates this, so it can stand in for any of Strapi's tags. */
export const ANY_CHANGE = 'cache-flag.any';

/** The most precise of the answer's lists of tags that fits the room. `undefined` if Strapi sent none. */
export function chooseTags(headers: Headers, room: number): string[] | undefined {
  const all = headers.get('Cache-Flag-Tags');
  if (!all) return undefined;
  const fewer = headers.get('Cache-Flag-Fewer-Tags')?.split(';') ?? [];
  return [all, ...fewer].map((list) => list.split(',')).find((tags) => tags.length <= room) ?? [ANY_CHANGE];
}
