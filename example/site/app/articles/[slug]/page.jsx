import { notFound } from 'next/navigation';

import { strapi } from '../../../lib/strapi';
import { RenderedAt } from '../../rendered-at';

export async function generateStaticParams() {
  const { data: articles } = await strapi.get('/api/articles?fields=slug');
  return articles.map(({ slug }) => ({ slug }));
}

export default async function Article({ params }) {
  const { slug } = await params;
  const query = new URLSearchParams({ 'filters[slug][$eq]': slug, populate: 'author' });
  const [article] = (await strapi.get(`/api/articles?${query}`)).data;
  if (!article) notFound();
  return (
    <main>
      <h1>{article.title}</h1>
      <p>{article.author?.name}</p>
      <p>{article.body}</p>
      <RenderedAt />
    </main>
  );
}
