export const PLUGIN_ID = 'cache-flag';

export const ACTIONS = {
  read: 'plugin::cache-flag.read',
  edit: 'plugin::cache-flag.edit',
  invalidate: 'plugin::cache-flag.invalidate',
  settings: 'plugin::cache-flag.settings',
} as const;
