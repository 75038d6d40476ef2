import { InputError, StoreError } from '../core/support/errors';
import type { Context } from '../host/koa';

/** A request that is understood, but not allowed. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    override readonly name: string,
    message: string,
    readonly details: object = {},
  ) {
    super(message);
  }
}

function httpErrorOf(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof InputError) return new HttpError(400, 'ValidationError', error.message);
  if (error instanceof StoreError) return new HttpError(503, 'ServiceUnavailableError', error.message);
  throw error;
}

/** Makes a controller action that answers with the handler's result, or in Strapi's error format. */
export function answer(handler: (ctx: Context) => Promise<object | string>): (ctx: Context) => Promise<void> {
  return async (ctx) => {
    ctx.set('Cache-Control', 'no-store');
    try {
      ctx.body = await handler(ctx);
    } catch (error) {
      const { status, name, message, details } = httpErrorOf(error);
      ctx.status = status;
      ctx.body = { data: null, error: { status, name, message, details } };
    }
  };
}
