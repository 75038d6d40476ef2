import { createStrapi } from 'cache-flag-next';

import { strapi } from '../../lib/strapi';
import { RenderedAt } from '../rendered-at';

const anonymous = createStrapi({ url: process.env.STRAPI_URL });

export default async function Private() {
  const { data } = await strapi.get('/api/odd-ones');
  const refusal = await anonymous.get('/api/odd-ones').catch((error) => error.status);
  return (
    <main>
      {`${data.map(({ colour }) => colour)} anonymous ${refusal}`}
      <RenderedAt />
    </main>
  );
}
