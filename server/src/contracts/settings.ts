/** The settings that the admin panel can change, by their keys in the config. */
export const SETTING_NAMES = [
  'responses.enabled',
  'graphql.enabled',
  'observe',
  'responses.duration',
  'graphql.duration',
  'responses.include',
  'responses.exclude',
  'responses.ignoreParameters',
] as const;

export type SettingName = (typeof SETTING_NAMES)[number];

/** A switch, or text as it is typed. A list has one item on each line. */
export type SettingValue = boolean | string;

export interface SettingField {
  name: SettingName;
  value: SettingValue;
  /** Whether `config/plugins` sets it. */
  isLocked: boolean;
}

export interface SettingsResponse {
  fields: SettingField[];
  allowAdminChanges: boolean;
  hasGraphql: boolean;
  /** With Strapi's `api.rest.strictParams`, no parameter is ignored. */
  hasStrictParams: boolean;
  /** Milliseconds. Absent for no expiry. */
  defaultDuration?: number;
}

/** A rejected request gets a message for each bad value, under `error.details.fields`. */
export interface SaveSettingsRequest {
  changes: Partial<Record<SettingName, SettingValue>>;
}
