import { Lightning } from '@strapi/icons';
import type { StrapiApp } from '@strapi/strapi/admin';

import { ACTIONS, PLUGIN_ID } from '../../server/src/contracts';
import { BulkAction, type ContentManagerApis, SidePanel } from './content-manager';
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

    // Early versions of Strapi 5 have no widgets.
    (app as Partial<StrapiApp>).widgets?.register({
      id: 'status',
      pluginId: PLUGIN_ID,
      icon: Lightning,
      title: descriptorOf('name'),
      link: { label: descriptorOf('widget.link'), href: `/plugins/${PLUGIN_ID}?tab=overview` },
      permissions: PERMISSIONS.filter(({ action }) => action === ACTIONS.read),
      component: async () => (await import('./overview/Widget')).Widget,
    });
  },

  bootstrap(app: Pick<StrapiApp, 'getPlugin'>): void {
    const apis: ContentManagerApis | undefined = app.getPlugin('content-manager')?.apis;
    apis?.addEditViewSidePanel?.([SidePanel]);
    apis?.addBulkAction?.([BulkAction]);
  },

  registerTrads: ({ locales }: { locales: string[] }) => Promise.resolve(locales.map(loadTranslations)),
};
