import { useRBAC } from '@strapi/strapi/admin';

import { ACTIONS } from '../../server/src/contracts';

/** Any one of these permissions gives access to the plugin's admin page. */
export const PERMISSIONS = Object.values(ACTIONS).map((action) => ({ action, subject: null }));

export interface Allowed {
  isLoading: boolean;
  canRead: boolean;
  canEdit: boolean;
  canInvalidate: boolean;
  canChangeSettings: boolean;
}

export function useAllowed(): Allowed {
  const { isLoading, allowedActions } = useRBAC(PERMISSIONS);
  const { canRead = false, canEdit = false, canInvalidate = false, canSettings = false } = allowedActions;
  return { isLoading, canRead, canEdit, canInvalidate, canChangeSettings: canSettings };
}
