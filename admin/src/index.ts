import { Lightning } from '@strapi/icons';
import type { StrapiApp } from '@strapi/strapi/admin';

import { PLUGIN_ID } from '../../server/src/contracts';
import { descriptorOf, loadTranslations } from './messages';
import { PERMISSIONS } from './permissions';

export default {
  register(app: StrapiApp): void {
    app.addMenuLink({
      to: `plugins/${PLUGIN_ID}`,
      icon: Lightning,
      intlLabel: descriptorOf('name'),
      permissions: PERMISSIONS,
      Component: () => import('./App'),
    });
    app.registerPlugin({ id: PLUGIN_ID, name: PLUGIN_ID });
  },

  registerTrads: ({ locales }: { locales: string[] }) => Promise.resolve(locales.map(loadTranslations)),
};
