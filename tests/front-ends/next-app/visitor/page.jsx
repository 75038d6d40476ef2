import { headers } from 'next/headers';
import { Suspense } from 'react';

import { strapi } from '../../lib/strapi';

async function Visit() {
  const path = (await headers()).get('x-path');
  return JSON.stringify(await strapi.get(path));
}

export default function Visitor() {
  return (
    <Suspense>
      <Visit />
    </Suspense>
  );
}
