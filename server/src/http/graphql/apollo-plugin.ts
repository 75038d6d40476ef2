/** Watches a GraphQL operation run, and refuses whatever a hit must not stand in for. */
import { isRecord } from '../../core/support/guards';
import { forbidsSharing } from '../cache/snapshot';
import { markAsPreview } from '../current-request';
import { findExchange } from '../exchange';
import type { Context } from '../koa';

interface RequestContext {
  contextValue: { koaContext?: Context };
  operation?: { operation: string };
  errors?: readonly unknown[];
}

interface FieldResolution {
  args: Record<string, unknown>;
  info: { parentType: { name: string }; fieldName: string };
}

/** `Type.field` → its entry in Strapi's `resolversConfig`. */
export type ResolverConfigs = () => Record<string, unknown> | undefined;

function isGuarded(configs: Record<string, unknown>, type: string, field: string): boolean {
  // Strapi looks these up with lodash, which also takes the nested form.
  const nested = configs[type];
  const config = configs[`${type}.${field}`] ?? (isRecord(nested) ? nested[field] : undefined);
  return (
    isRecord(config) && [config.policies, config.middlewares].some((list) => Array.isArray(list) && list.length > 0)
  );
}

export function createApolloPlugin(resolverConfigs: ResolverConfigs, allowed: readonly string[]): object {
  function requestDidStart({ contextValue: { koaContext: ctx } }: RequestContext): object | undefined {
    if (!ctx) return undefined;
    const { scope, inputs } = findExchange(ctx)?.computation ?? {};
    const configs = resolverConfigs();
    let executed = false;

    function willResolveField({ args, info }: FieldResolution): void {
      if (ctx && typeof args.status === 'string' && args.status.toLowerCase() === 'draft') {
        markAsPreview(ctx);
        scope?.refuse('draft');
      }
      if (!scope) return;
      const name = `${info.parentType.name}.${info.fieldName}`;
      if (name === 'Query.me') scope.refuse('never-cached');
      if (!configs || (isGuarded(configs, info.parentType.name, info.fieldName) && !allowed.includes(name)))
        scope.refuse('guarded-resolver');
    }

    return {
      executionDidStart({ operation }: RequestContext) {
        executed = true;
        if (operation?.operation !== 'query') scope?.refuse('mutation');
        inputs?.resume();
        return Promise.resolve({ willResolveField });
      },
      willSendResponse({ errors }: RequestContext) {
        inputs?.pause();
        if (!executed || errors?.length) scope?.refuse('errors');
        // Apollo is about to overwrite what a resolver said.
        if (forbidsSharing(ctx.res.getHeader('Cache-Control'))) scope?.refuse('private');
        return Promise.resolve();
      },
    };
  }

  return { requestDidStart: (context: RequestContext) => Promise.resolve(requestDidStart(context)) };
}
