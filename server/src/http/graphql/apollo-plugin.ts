/** Watches a GraphQL operation run, and refuses whatever a hit must not stand in for. */
import type { Context } from '../../host/koa';
import { computationOf } from '../cache/response-computation';
import { forbidsSharing } from '../cache/snapshot';
import { markAsPreview } from '../request/current-request';

/** Apollo picks the response's content type by `accept`, and uses the other headers for its CSRF check. */
export const APOLLO_HEADERS = ['accept', 'content-type', 'apollo-require-preflight', 'x-apollo-operation-name'];

interface RequestContext {
  contextValue: { koaContext?: Context };
  operation?: { operation: string };
  errors?: readonly unknown[];
}

interface FieldResolution {
  args: Record<string, unknown>;
  info: { parentType: { name: string }; fieldName: string };
}

/**
 * Returns Apollo's `requestDidStart`. `isGuarded` says whether a resolver has policies or middlewares that a hit may
 * not skip.
 */
export function watchOperations(isGuarded: (type: string, field: string) => boolean) {
  function requestDidStart({ contextValue: { koaContext: ctx } }: RequestContext): object | undefined {
    if (!ctx) return undefined;
    const { scope, inputs } = computationOf(ctx) ?? {};
    let executed = false;

    function willResolveField({ args, info }: FieldResolution): void {
      if (ctx && typeof args.status === 'string' && args.status.toLowerCase() === 'draft') {
        markAsPreview(ctx);
        scope?.refuse('draft');
      }
      if (!scope) return;
      if (info.parentType.name === 'Query' && info.fieldName === 'me') scope.refuse('never-cached');
      if (isGuarded(info.parentType.name, info.fieldName)) scope.refuse('guarded-resolver');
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
        // Checked here because Apollo is about to overwrite the `Cache-Control` that a resolver has set.
        if (forbidsSharing(ctx.res.getHeader('Cache-Control'))) scope?.refuse('private');
        return Promise.resolve();
      },
    };
  }

  return (context: RequestContext) => Promise.resolve(requestDidStart(context));
}
