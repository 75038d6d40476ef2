import { createStrapi } from 'cache-flag-next';

const strapi = createStrapi({ url: process.env.STRAPI_URL, fetchesPerPage: 8 });

export default async function Many() {
  const names = ['a', 'b', 'c', 'd', 'e', 'f', 'g'];
  const answers = await Promise.all(names.map((name) => strapi.get(`/api/custom/flags/${name}/40`)));
  return <main>{answers.map(({ value }) => value).join()}</main>;
}
