import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';

import { findProgram } from './programs.mjs';

/** A test's Strapi lives for seconds, in which Node's helper threads would only take the cores from other tests. */
export const SHORT_LIVED = ['--max-semi-space-size=64', '--single-threaded-gc'];

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

const claims = [];

/**
 * A port that stays ours while its server is down. It is below the range that the system hands to clients, and a
 * listener on its twin tells the other test processes that it is taken.
 */
export async function freePort() {
  const listen = (port) =>
    new Promise((resolve) => {
      const server = createServer().once('error', () => resolve(undefined));
      server.listen(port, '127.0.0.1', () => resolve(server.unref()));
    });

  for (let attempt = 0; attempt < 1000; attempt += 1) {
    const port = 20_000 + 2 * Math.floor(Math.random() * 6000);
    const claim = await listen(port + 1);
    const probe = claim && (await listen(port));
    if (!probe) continue;
    claims.push(claim);
    await new Promise((resolve) => probe.close(resolve));
    return port;
  }
  throw new Error('No free port.');
}

/** Polls for a state that another process reaches by itself. */
export async function until(what, check, timeoutMs = 60_000) {
  const deadline = Date.now() + timeoutMs;
  let failure;
  while (Date.now() < deadline) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    await pause(25);
  }
  throw new Error(`Timed out waiting for ${what}.`, { cause: failure });
}

export function scratchFolder(name, parent = tmpdir()) {
  const folder = mkdtempSync(path.join(parent, `cache-flag-${name}-`));
  return { folder, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

export function start(program, args, options = {}) {
  const child = spawn(findProgram(program) ?? program, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const exited = once(child, 'exit').finally(() => running.delete(child));
  let output = '';
  running.add(child);
  for (const stream of [child.stdout, child.stderr]) stream?.on('data', (data) => (output += data));

  return {
    child,
    exited,
    output: () => output,
    async waitFor(text) {
      await until(`${program} to print "${text}"`, () => output.includes(text) || !running.has(child), 180_000);
      if (!output.includes(text)) throw new Error(`${program} ended early:\n${output}`);
    },
    async stop(signal = 'SIGKILL') {
      child.kill(signal);
      await exited;
    },
  };
}

/** Runs a program to its end. */
export async function run(program, args, options) {
  const process = start(program, args, options);
  const [code] = await once(process.child, 'close');
  if (code !== 0) throw new Error(`${program} ${args.join(' ')} failed:\n${process.output()}`);
  return process.output();
}
