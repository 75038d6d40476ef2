import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';

import { ARTICLE } from './uids.mjs';

const require = createRequire(import.meta.url);

export const unique = (prefix = 'x') => `${prefix}-${randomUUID().slice(0, 8)}`;

export const publish = ({ strapi }, uid, data, locale = undefined) =>
  strapi.documents(uid).create({ data, locale, status: 'published' });

export const republish = ({ strapi }, uid, { documentId }, data, locale = undefined) =>
  strapi.documents(uid).update({ documentId, data, locale, status: 'published' });

export const publishArticle = (app, data = {}) =>
  publish(app, ARTICLE, { title: unique('title'), slug: unique('slug'), ...data });

export const uploadImage = ({ strapi }, folder = undefined) =>
  require('../../example/src/seed.js').uploadImage(strapi, unique('image'), folder);
