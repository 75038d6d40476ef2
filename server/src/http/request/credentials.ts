/** A cached response expires when a credential that it was made for does. */
import { isRecord } from '../../core/support/guards';

/** For an `Authorization` header that a handler checks by itself, and whose end cannot be read from it. */
export const UNKNOWN_CREDENTIAL_MS = 60_000;

/** How a JSON object begins in Base64. */
const JSON_OBJECT = /^e(?:y[AJ]|w[0ok])/;

function claimsOf(payload: string): Record<string, unknown> {
  try {
    const claims: unknown = JSON.parse(Buffer.from(payload, 'base64url').toString());
    return isRecord(claims) ? claims : {};
  } catch {
    return {};
  }
}

/** When the first JSON Web Token in the text expires or starts to be valid. Signatures do not matter for that. */
export function nextTokenChange(text: string, now: number): number {
  let earliest = Infinity;
  if (!text.includes('.e')) return earliest;

  for (const word of text.split(/[^\w.-]+/)) {
    for (const payload of word.split('.').slice(1, -1)) {
      const { exp, nbf } = JSON_OBJECT.test(payload) ? claimsOf(payload) : {};
      // One that has expired may still be within a tolerance, so its answer is never kept.
      if (typeof exp === 'number') earliest = Math.min(earliest, exp * 1000);
      if (typeof nbf === 'number' && nbf * 1000 > now) earliest = Math.min(earliest, nbf * 1000);
    }
  }
  return earliest;
}
