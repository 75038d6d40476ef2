export const FILE = 'plugin::upload.file';
export const FOLDER = 'plugin::upload.folder';
export const USER = 'plugin::users-permissions.user';
export const ROLE = 'plugin::users-permissions.role';
export const PERMISSION = 'plugin::users-permissions.permission';
export const LOCALE = 'plugin::i18n.locale';
export const CORE_STORE = 'strapi::core-store';
export const OUTBOX = 'plugin::cache-flag.outbox';

/** Writes to these models invalidate nothing, since they are frequent and no response is made from them. */
export const HOUSEKEEPING = ['admin::session', 'admin::audit-log', 'plugin::content-manager.history-version', OUTBOX];

/** Where Strapi notes, at a start, which migrations have run and which schema it has made. */
export const BOOKKEEPING_TABLES = ['strapi_migrations', 'strapi_migrations_internal', 'strapi_database_schema'];

/** Strapi updates a token's `last_used_at` when the token is used. */
export const TOKENS = ['admin::api-token', 'admin::transfer-token'];
export const CORE_STORE_TABLE = 'strapi_core_store_settings';
