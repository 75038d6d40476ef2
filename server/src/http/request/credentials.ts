/** A cached response must expire no later than a credential that it was computed for. */
import { isRecord } from '../../core/support/guards';

/** The lifetime of a response whose handler checks an `Authorization` header that shows no expiry. */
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

/** The earliest time at which a JSON Web Token in the text expires or becomes valid. Signatures are not checked. */
export function nextTokenChange(text: string, now: number): number {
  let earliest = Infinity;
  if (!text.includes('.e')) return earliest;

  for (const word of text.split(/[^\w.-]+/)) {
    for (const payload of word.split('.').slice(1, -1)) {
      const { exp, nbf } = JSON_OBJECT.test(payload) ? claimsOf(payload) : {};
      // A past `exp` counts too: the app may accept the token within a tolerance, and that response must not be stored.
      if (typeof exp === 'number') earliest = Math.min(earliest, exp * 1000);
      if (typeof nbf === 'number' && nbf * 1000 > now) earliest = Math.min(earliest, nbf * 1000);
    }
  }
  return earliest;
}
