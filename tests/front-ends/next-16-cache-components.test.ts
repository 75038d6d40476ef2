import { testNextSite } from './next';

await testNextSite({ version: '16.5.2', cacheComponents: true });
