import { existsSync, readFileSync } from 'node:fs';
import { parseArgs, parseEnv } from 'node:util';

import { InputError, messageOf, quote } from '../core/support/errors';

export const HELP = `Usage: cache-flag <command> [options]

Commands
  invalidate <flags> | --all             Invalidate cached fragments and responses
  purge <flags> | --urls <url…> | --all  Purge the CDNs, and leave the app's cache alone
  warm [<url…>]                          Request URLs (default: the configured ones), then deploy
  deploy                                 Publish the static files
  refresh <flags> | --urls <url…> | --expired | --all
                                         Invalidate, purge, warm and deploy
  status                                 Show the store, the hits and the purge queue
  retry                                  Queue failed purges again
  test                                   Test the connection of each purger

Options
  --url <url>      The running app's API. Default: CACHE_FLAG_URL, or http://127.0.0.1:$PORT/api
  --key <key>      The plugin's apiKey. Default: CACHE_FLAG_API_KEY
  --token <token>  A Strapi API token. Default: CACHE_FLAG_TOKEN
  --json           Print the answer as JSON
  -h, --help       Show this

Variables are also read from .env in the current folder.
Exit codes: 0 done, 1 failed, 2 bad arguments, 3 app not reached, 4 key or token refused.`;

/** Command → how its target may be given. `none` means that it needs no target. */
const COMMANDS = {
  invalidate: ['flags', 'all'],
  purge: ['flags', 'urls', 'all'],
  refresh: ['flags', 'urls', 'expired', 'all'],
  warm: ['urls', 'all', 'none'],
  deploy: ['none'],
  status: ['none'],
  retry: ['none'],
  test: ['none'],
};

export type Command = keyof typeof COMMANDS;

export interface Invocation {
  readonly command: Command;
  readonly target: object;
  readonly api: string;
  readonly headers: Record<string, string>;
  readonly json: boolean;
}

const isCommand = (word: string): word is Command => Object.hasOwn(COMMANDS, word);

/** Windows editors add a byte-order mark, and PowerShell writes UTF-16. */
function readEnvFile(): object {
  if (!existsSync('.env')) return {};
  const bytes = readFileSync('.env');
  const encoding = bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8';
  return parseEnv(new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n'));
}

function apiOf(url: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username) {
    throw new InputError('The URL must start with http:// or https://, and hold no user name.');
  }
  return parsed.origin + (parsed.pathname.replace(/\/$/, '') || '/api');
}

function read(args: string[]) {
  const [toggle, text] = [{ type: 'boolean' }, { type: 'string' }] as const;
  const options = {
    all: toggle,
    urls: toggle,
    expired: toggle,
    json: toggle,
    help: { ...toggle, short: 'h' },
    url: text,
    key: text,
    token: text,
  };
  try {
    return parseArgs({ args, options, allowPositionals: true });
  } catch (error) {
    throw new InputError(messageOf(error));
  }
}

/**
 * `undefined` if help was asked for. Targeting everything needs --all, so that an empty shell variable cannot do so by
 * accident.
 */
export function parseArguments(args: string[]): Invocation | undefined {
  const { values, positionals } = read(args);
  const [command, ...words] = positionals;
  if (values.help) return undefined;
  if (command === undefined || !isCommand(command))
    throw new InputError(command ? `Unknown command ${quote(command)}.` : 'Name a command.');

  const listed = values.urls || command === 'warm' ? 'urls' : 'flags';
  const given = [(words.length > 0 || values.urls) && listed, values.all && 'all', values.expired && 'expired'].filter(
    (way) => typeof way === 'string',
  );
  const [way = 'none'] = given;
  if (given.length > 1 || !COMMANDS[command].includes(way)) {
    const ways = COMMANDS[command].map((name) =>
      name === 'flags' ? 'flags' : name === 'none' ? 'no arguments' : `--${name}`,
    );
    throw new InputError(`${command} takes ${ways.join(', or ')}.`);
  }

  const env: NodeJS.ProcessEnv = { ...readEnvFile(), ...process.env };
  const token = (values.token ?? (values.key ? '' : env.CACHE_FLAG_TOKEN))?.trim();
  const key = (values.key ?? env.CACHE_FLAG_API_KEY)?.trim();
  if (!token && !key) throw new InputError('Give --key or --token, or set CACHE_FLAG_API_KEY or CACHE_FLAG_TOKEN.');
  if (!/^[\x20-\x7e]+$/.test(token || key || ''))
    throw new InputError('The key or token holds characters that are not printable ASCII.');

  return {
    command,
    target: way === 'expired' ? { expired: true } : way === listed ? { [listed]: words } : {},
    api: apiOf(values.url ?? (env.CACHE_FLAG_URL || `http://127.0.0.1:${env.PORT?.trim() || 1337}`)),
    headers: token ? { Authorization: `Bearer ${token}` } : { 'X-Cache-Flag-Key': key ?? '' },
    json: values.json ?? false,
  };
}
