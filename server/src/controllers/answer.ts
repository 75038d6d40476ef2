import { InputError, StoreError } from '../core/support/errors';
import type { Context } from '../http/koa';

/** A request that is understood, but not allowed. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    override readonly name: string,
    message: string,
  ) {
    super(message);
  }
}

function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof InputError) return new Refusal(400, 'ValidationError', error.message);
  if (error instanceof StoreError) return new Refusal(503, 'ServiceUnavailableError', error.message);
  throw error;
}

/** Makes a controller action that answers with the handler's result, or in Strapi's error format. */
export function answer(handler: (ctx: Context) => Promise<object>): (ctx: Context) => Promise<void> {
  return async (ctx) => {
    ctx.set('Cache-Control', 'no-store');
    try {
      ctx.body = await handler(ctx);
    } catch (error) {
      const { status, name, message } = refusalOf(error);
      ctx.status = status;
      ctx.body = { data: null, error: { status, name, message, details: {} } };
    }
  };
}
