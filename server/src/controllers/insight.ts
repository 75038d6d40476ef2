import type { Core } from '@strapi/strapi';

import { ElementFlags } from '../content/resolve/element-flags';
import { isElementType, schemasOf } from '../content/schema/tables';
import type { ElementFlagsResponse, Overview, RoutesResponse } from '../contracts';
import { InputError, quote } from '../core/support/errors';
import type { Context } from '../host/koa';
import { hasStrictParams } from '../host/platform';
import { reportActivity } from '../insight/activity-report';
import { listFragments, measureFragments } from '../insight/fragments';
import { instanceName } from '../insight/instance';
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
      const [status, entries] = [await statusOf(runtime), await measureFragments(runtime)];
      const responses = { ...runtime.settings.responses, ...(hasStrictParams(strapi) && { ignoreParameters: [] }) };
      return {
        ...status,
        entries,
        minutes: runtime.statistics.lastHour(),
        settings: describeSettings({ ...runtime.settings, responses }),
      };
    }),

    entries: answer((ctx) =>
      listFragments(
        runtimeOf(strapi),
        textOf(ctx, 'search'),
        Math.max(1, parseInt(textOf(ctx, 'page'), 10) || 1),
        ctx.state.userAbility,
      ),
    ),

    routes: answer((): Promise<RoutesResponse> => {
      const { statistics, suggestions } = runtimeOf(strapi);
      const { startedAt, routes } = statistics;
      return Promise.resolve({
        instance: instanceName(),
        startedAt,
        routes: routes.list(),
        suggestions: suggestions.list(),
      });
    }),

    activity: answer((ctx) => {
      const runtime = runtimeOf(strapi);
      return reportActivity(runtime, runtime.activity.list(), ctx.state.userAbility);
    }),

    element: answer(async (ctx): Promise<ElementFlagsResponse> => {
      const schema = schemasOf(strapi).get(textOf(ctx, 'uid'));
      if (!schema || !isElementType(schema))
        throw new InputError(`${quote(textOf(ctx, 'uid'))} is not the uid of a content type.`);

      const runtime = runtimeOf(strapi);
      const documentId = textOf(ctx, 'documentId') || undefined;
      const collected = new ElementFlags();
      collected.addElements(schema, [documentId]);
      const dynamicFlags = [...collected.resolve(new Map()).flags];
      const { flags } = collected.resolve(await runtime.sourceFlags.effective());
      const changes = runtime.activity
        .list()
        .filter(({ subjects }) => subjects.some((one) => one.uid === schema.uid && one.documentId === documentId));
      const [lastChange] = await reportActivity(runtime, changes.slice(0, 1), ctx.state.userAbility);
      return { sourceFlags: flags.filter((flag) => !dynamicFlags.includes(flag)), dynamicFlags, lastChange };
    }),
  };
}
