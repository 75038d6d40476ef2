import type { Core } from '@strapi/strapi';
import { z } from 'zod';

import { type SaveSettingsRequest, SETTING_NAMES, type SettingsResponse } from '../contracts';
import { hasStrictParams } from '../host/platform';
import { runtimeOf } from '../runtime';
import { FieldErrors } from '../settings/live-settings';
import { answer, HttpError } from './answer';
import { parsedBodyOf } from './parameters';

const SaveSettings: z.ZodType<SaveSettingsRequest> = z.strictObject({
  changes: z.partialRecord(z.enum(SETTING_NAMES), z.union([z.boolean(), z.string().max(50_000)])),
});

export function createSettingsController({ strapi }: { strapi: Core.Strapi }) {
  async function list(): Promise<SettingsResponse> {
    const { settings, liveSettings } = runtimeOf(strapi);
    const { allowAdminChanges, defaultDuration } = settings;
    return {
      fields: await liveSettings.list(),
      allowAdminChanges,
      hasGraphql: Boolean(strapi.plugin('graphql')),
      hasStrictParams: hasStrictParams(strapi),
      defaultDuration: defaultDuration === Infinity ? undefined : defaultDuration,
    };
  }

  return {
    list: answer(list),

    save: answer(async (ctx) => {
      const { settings, liveSettings } = runtimeOf(strapi);
      if (!settings.allowAdminChanges)
        throw new HttpError(403, 'ForbiddenError', 'The settings are read-only, because `allowAdminChanges` is false.');
      await liveSettings.save(parsedBodyOf(ctx, SaveSettings).changes).catch((error: unknown) => {
        if (!(error instanceof FieldErrors)) throw error;
        throw new HttpError(400, 'ValidationError', error.message, { fields: error.fields });
      });
      return list();
    }),
  };
}
