import { execFile } from 'node:child_process';
import path from 'node:path';

import { ROOT } from './app-folder.mjs';

export const COMMAND = path.join(ROOT, 'bin/cache-flag.js');

/** Runs `cache-flag` with no variables but those given. */
export function runCommand(args, { env = {}, cwd } = {}) {
  return new Promise((resolve) => {
    execFile(process.execPath, [COMMAND, ...args], { env, cwd }, (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}
