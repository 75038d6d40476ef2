import { strapi } from '../lib/strapi';
import { RenderedAt } from './rendered-at';

export default async function Articles() {
  const { data: articles } = await strapi.get('/api/articles?sort=title&fields=title,slug');
  return (
    <main>
      <h1>Articles</h1>
      <ul>
        {articles.map(({ slug, title }) => (
          <li key={slug}>
            <a href={`/articles/${slug}`}>{title}</a>
          </li>
        ))}
      </ul>
      <RenderedAt />
    </main>
  );
}
