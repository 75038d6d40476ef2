export default {
  cacheComponents: true,
  // Or Next.js would take the plugin's checkout for the root of this site.
  turbopack: { root: import.meta.dirname },
};
