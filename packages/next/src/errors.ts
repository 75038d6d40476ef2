/** Strapi responded with an error, or with a body that is not JSON. */
export class StrapiError extends Error {
  override readonly name = 'StrapiError';

  constructor(
    message: string,
    readonly status: number,
    /** The response body: parsed if it was JSON, and otherwise text. */
    readonly body: unknown,
  ) {
    super(message);
  }
}

export const badOption = (option: string, advice: string): TypeError =>
  new TypeError(`cache-flag-next: \`${option}\` ${advice}`);
