import { Suspense } from 'react';

import { strapi } from '../../lib/strapi';

async function Count() {
  return `count ${(await strapi.get('/api/uncached', { cache: false })).count}.`;
}

export default function Live() {
  return (
    <Suspense>
      <Count />
    </Suspense>
  );
}
