import type { Core } from '@strapi/strapi';

import { ElementFlags } from '../content/resolve/element-flags';
import { isElementType, schemasOf } from '../content/schema/tables';
import type { ElementFlagsResponse, Overview } from '../contracts';
import { InputError, quote } from '../core/support/errors';
import type { Context } from '../http/koa';
import { listEntries, measureEntries } from '../insight/entries';
import { describeSettings } from '../insight/settings';
import { statusOf } from '../insight/status';
import { runtimeOf } from '../runtime';
import { answer } from './answer';

function textOf({ query }: Context, name: string): string {
  const value = query[name];
  return typeof value === 'string' ? value.slice(0, 1000) : '';
}

export function createInsightController({ strapi }: { strapi: Core.Strapi }) {
  return {
    status: answer(() => statusOf(runtimeOf(strapi))),

    overview: answer(async (): Promise<Overview> => {
      const runtime = runtimeOf(strapi);
      const [status, entries] = [await statusOf(runtime), await measureEntries(runtime)];
      return {
        ...status,
        entries,
        minutes: runtime.statistics.lastHour(),
        settings: describeSettings(runtime.settings),
      };
    }),

    entries: answer((ctx) =>
      listEntries(runtimeOf(strapi), textOf(ctx, 'search'), Math.max(1, parseInt(textOf(ctx, 'page'), 10) || 1)),
    ),

    activity: answer(() => Promise.resolve(runtimeOf(strapi).activity.list())),

    element: answer(async (ctx): Promise<ElementFlagsResponse> => {
      const schema = schemasOf(strapi).get(textOf(ctx, 'uid'));
      if (!schema || !isElementType(schema))
        throw new InputError(`${quote(textOf(ctx, 'uid'))} is not the uid of a content type.`);

      const collected = new ElementFlags();
      collected.addElements(schema, [textOf(ctx, 'documentId') || undefined]);
      const dynamicFlags = [...collected.resolve(new Map()).flags];
      const { flags } = collected.resolve(await runtimeOf(strapi).sourceFlags.effective());
      return { sourceFlags: flags.filter((flag) => !dynamicFlags.includes(flag)), dynamicFlags };
    }),
  };
}
