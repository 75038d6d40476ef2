// Registers before the cache does.
module.exports = { register: ({ strapi }) => globalThis.registerEarly?.(strapi) };
