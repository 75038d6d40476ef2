import { strapi } from '../../lib/strapi';

export default async function Uncacheable() {
  const [drafts, counter] = [await strapi.get('/api/articles?status=draft'), await strapi.get('/api/uncached')];
  return <main>{`${drafts.data.map(({ title }) => title)} count ${counter.count}.`}</main>;
}
