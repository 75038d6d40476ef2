import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';

/** Debian keeps PostgreSQL's server programs, and some others, off the PATH. */
const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const FOLDERS = [
  ...(process.env.PATH ?? '').split(path.delimiter),
  ...(existsSync(DEBIAN_POSTGRES)
    ? readdirSync(DEBIAN_POSTGRES).map((version) => `${DEBIAN_POSTGRES}/${version}/bin`)
    : []),
  '/usr/sbin',
];

export const findProgram = (name) => FOLDERS.map((folder) => path.join(folder, name)).find(existsSync);

export const isInstalled = (name) => findProgram(name) !== undefined;

export function reportSkipped(what, programs) {
  const message = `${what}: ${programs.join(' and ')} not found on PATH.`;
  if (process.env.FAIL_ON_SKIP) throw new Error(`Cannot run ${message}`);
  console.warn(`SKIPPED ${message}`);
}
