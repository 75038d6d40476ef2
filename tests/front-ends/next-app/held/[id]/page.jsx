import { strapi } from '../../../lib/strapi';

export const generateStaticParams = () => [{ id: 'none' }];

export default async function Held({ params }) {
  const { id } = await params;
  const entry = await strapi.get(`/api/articles/${id}`);
  await strapi.get(`/api/custom/gate/${id}`);
  return <main>{entry?.data.title}</main>;
}
