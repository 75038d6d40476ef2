const { statSync } = require('node:fs');
const path = require('node:path');

const PUBLIC_ACTIONS = [
  ...['article', 'author', 'category', 'tag'].flatMap((name) => [
    `api::${name}.${name}.find`,
    `api::${name}.${name}.findOne`,
  ]),
  'api::homepage.homepage.find',
];

async function uploadImage(strapi, name, folder) {
  const filepath = path.join(strapi.dirs.app.root, 'favicon.png');
  const [file] = await strapi.service('plugin::upload.upload').upload({
    data: { fileInfo: { name, alternativeText: name, folder: folder?.id } },
    files: { filepath, originalFilename: `${name}.png`, mimetype: 'image/png', size: statSync(filepath).size },
  });
  return file;
}

async function openToPublic(strapi) {
  const role = await strapi.db.query('plugin::users-permissions.role').findOne({ where: { type: 'public' } });
  for (const action of PUBLIC_ACTIONS) {
    await strapi.db.query('plugin::users-permissions.permission').create({ data: { action, role: role.id } });
  }
}

/** Fills an empty database with a small magazine. */
async function seed(strapi) {
  const publish = (name, data) => strapi.documents(`api::${name}.${name}`).create({ data, status: 'published' });
  const articles = strapi.documents('api::article.article');
  const folders = strapi.service('plugin::upload.folder');

  await strapi.service('plugin::i18n.locales').create({ code: 'fr', name: 'French (fr)' });
  await openToPublic(strapi);

  const photos = await folders.create({ name: 'Photos' });
  const portraits = await folders.create({ name: 'Portraits', parent: photos.id });
  const cover = await uploadImage(strapi, 'cover', photos);
  const avatar = await uploadImage(strapi, 'avatar', portraits);

  const desk = await publish('author', { name: 'News desk', avatar: avatar.id });
  const science = await publish('category', { name: 'Science', slug: 'science' });
  const space = await publish('tag', { name: 'Space', slug: 'space' });

  for (const [slug, title, french] of [
    ['comet', 'A comet returns', 'Une comète revient'],
    ['tides', 'Why tides turn', 'Pourquoi la marée tourne'],
    ['aurora', 'Chasing the aurora', 'À la poursuite des aurores'],
  ]) {
    const data = {
      slug,
      cover: cover.id,
      author: desk.documentId,
      category: science.documentId,
      tags: [space.documentId],
      seo: { description: title, image: cover.id },
      blocks: [
        { __component: 'blocks.quote', text: 'Look up.' },
        {
          __component: 'blocks.teaser',
          heading: 'More like this',
          category: science.documentId,
          links: [{ label: 'Science', url: '/science' }],
        },
      ],
    };
    const { documentId } = await publish('article', { ...data, title });
    await articles.update({ documentId, locale: 'fr', data: { ...data, title: french }, status: 'published' });
  }

  await articles.create({ data: { title: 'An unfinished draft', slug: 'unfinished' } });
  await publish('homepage', { headline: 'Welcome', authors: [desk.documentId] });
}

module.exports = { seed, uploadImage };
