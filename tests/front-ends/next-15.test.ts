import { testNextSite } from './next';

await testNextSite({ version: '15.5.31', cacheComponents: false });
