import { strapi } from '../../lib/strapi';
import { RenderedAt } from '../rendered-at';

export default async function Tags() {
  const { tags } = await strapi.graphql('{ tags(sort: "name") { documentId name } }');
  return (
    <main>
      <h1>Tags</h1>
      <ul>
        {tags.map(({ documentId, name }) => (
          <li key={documentId}>{name}</li>
        ))}
      </ul>
      <RenderedAt />
    </main>
  );
}
