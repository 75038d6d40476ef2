import { type IncomingMessage, request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { createInterface } from 'node:readline';

import { PLUGIN_ID, PROGRESS_TYPE } from '../contracts';
import { messageOf } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import type { Invocation } from './arguments';

export const EXIT = { done: 0, failed: 1, usage: 2, unreachable: 3, refused: 4 } as const;

/** Longer than a deployment, which is the longest step that reports nothing. */
const SILENCE_MS = 660_000;
const FIRST_ANSWER_MS = 60_000;

export class CommandError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message);
  }
}

function connect({ command, target, api, headers }: Invocation): Promise<IncomingMessage> {
  const method = command === 'status' ? 'GET' : 'POST';
  const options = {
    method,
    // The connection test answers only once the slowest purger has.
    timeout: command === 'test' ? SILENCE_MS : FIRST_ANSWER_MS,
    headers: { ...headers, Accept: PROGRESS_TYPE, 'Content-Type': 'application/json' },
  };
  return new Promise((resolve, reject) => {
    const request = (api.startsWith('https:') ? httpsRequest : httpRequest)(
      `${api}/${PLUGIN_ID}/${command}`,
      options,
      (response) => {
        request.setTimeout(SILENCE_MS);
        resolve(response);
      },
    );
    request.on('timeout', () => request.destroy(new Error('it does not answer')));
    request.on('error', (error: NodeJS.ErrnoException) =>
      reject(
        new CommandError(
          EXIT.unreachable,
          `Cannot reach the app at ${api} (${error.code ?? error.message}). Is it running?`,
        ),
      ),
    );
    request.end(method === 'POST' ? JSON.stringify(target) : undefined);
  });
}

function parse(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

/** Returns the last JSON line of the answer, after showing each to `onLine`. */
export async function ask(invocation: Invocation, onLine: (line: unknown) => void): Promise<unknown> {
  const response = await connect(invocation);
  const status = response.statusCode ?? 0;
  let last: unknown;
  try {
    for await (const line of createInterface({ input: response })) {
      last = parse(line);
      onLine(last);
    }
  } catch (error) {
    throw new CommandError(EXIT.unreachable, `The connection to the app was lost (${messageOf(error)}).`);
  }
  if (status === 200 && isRecord(last)) return last;

  const cause = isRecord(last) && isRecord(last.error) ? String(last.error.message) : undefined;
  if (status === 401 || status === 403)
    throw new CommandError(EXIT.refused, `The app refused the key or token: ${cause ?? status}`);
  if (cause === undefined || status === 404 || status === 405) {
    throw new CommandError(
      EXIT.unreachable,
      `${invocation.api} answered with HTTP ${status}, but not as Cache Flag does. Check --url.`,
    );
  }
  throw new CommandError(status === 400 ? EXIT.usage : EXIT.failed, cause);
}
