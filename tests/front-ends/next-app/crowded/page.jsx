import { strapi } from '../../lib/strapi';

export default async function Crowded() {
  const names = ['h', 'i', 'j', 'k', 'l', 'm', 'n'];
  const answers = await Promise.all(names.map((name) => strapi.get(`/api/custom/flags/${name}/20`)));
  return <main>{answers.map(({ value }) => value).join()}</main>;
}
