/**
 * With `future.unstableCustomOrder`, each process keeps in memory which content types have a custom order, and reloads
 * that setting some seconds after a change. So a list's order depends on a setting that the list's SQL does not show.
 */
import type { Core } from '@strapi/strapi';

import { runWith } from '../../core/computation/context';
import { isRecord } from '../../core/support/guards';
import { defineHook, verify } from '../hook';

interface Service {
  isEnabled: (uid: string) => boolean;
  isOrderable(uid: string): boolean;
}

/** The row of the core store that holds the setting. */
export interface OrderSetting {
  readonly key: string;
  /** Whether the row's value matches the in-memory setting that this process has just used. */
  agreesWith(value: unknown): boolean;
}

const serviceOf = (strapi: Core.Strapi): Service | undefined =>
  strapi.plugin('content-manager')?.service('custom-order') as Service | undefined;

export const hasCustomOrder = (strapi: Core.Strapi): boolean =>
  Boolean(strapi.config.get('features.future.unstableCustomOrder')) && serviceOf(strapi) !== undefined;

function isOnIn(value: unknown): boolean {
  const stored: unknown = typeof value === 'string' ? JSON.parse(value) : undefined;
  return isRecord(stored) && isRecord(stored.settings) && stored.settings.customOrder === true;
}

/** Install during `bootstrap`. `onUse` is called in the context of each read that consults the setting. */
export const customOrderHook = defineHook({
  name: 'custom-order',
  feature: 'caching',
  install({ strapi, patches }, onUse: (setting: OrderSetting) => void) {
    const service = serviceOf(strapi) as Service;
    const keyOf = (uid: string): string => `plugin_content_manager_configuration_content_types::${uid}`;
    patches.wrap(service, 'isEnabled', (isEnabled) => (uid) => {
      // `isEnabled` may start a background reload of the settings, which must not count as a read by the caller.
      const isOn = runWith({ scope: undefined, untracked: true }, () => isEnabled.call(service, uid));
      onUse({ key: keyOf(uid), agreesWith: (value) => isOnIn(value) === isOn });
      return isOn;
    });

    return {
      async prove() {
        const uid = Object.keys(strapi.contentTypes).find((each) => service.isOrderable(each));
        if (!uid) return;
        const row: unknown = await strapi.db.query('strapi::core-store').findOne({ where: { key: keyOf(uid) } });
        verify(isRecord(row) && isOnIn(row.value) === service.isEnabled(uid), 'the setting is not in the core store');
      },
    };
  },
});
