// At the top level, because Strapi takes the folder of `main` as the root of a plugin that it loads by `resolve`.
module.exports = require('./dist/server/public.js');
