import { notFound } from 'next/navigation';

import { strapi } from '../../../lib/strapi';
import { RenderedAt } from '../../rendered-at';

export const generateStaticParams = () => [{ id: 'none' }];

export default async function Entry({ params }) {
  const entry = await strapi.get(`/api/articles/${(await params).id}`);
  if (!entry) notFound();
  return (
    <main>
      {entry.data.title}
      <RenderedAt />
    </main>
  );
}
