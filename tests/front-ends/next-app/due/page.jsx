import { strapi } from '../../lib/strapi';

export default async function Due() {
  return <main>{(await strapi.get('/api/custom/due')).map(({ title }) => title).join()}</main>;
}
