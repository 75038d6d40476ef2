import type { Job } from '../contracts';
import { InputError, messageOf } from '../core/support/errors';
import { isRecord } from '../core/support/guards';
import { HELP, type Invocation, parseArguments } from './arguments';
import { ask, CommandError, EXIT } from './client';
import { progressBar, reportOf } from './output';

const CLEAR_LINE = '\r\x1b[K';
const isRunningJob = (line: unknown): line is Job => isRecord(line) && line.state === 'running';

async function run(invocation: Invocation): Promise<number> {
  // Only on a terminal, so that cron has nothing to mail but the result.
  const showsBar = process.stderr.isTTY && !invocation.json;
  const answer = await ask(
    invocation,
    (line) => showsBar && process.stderr.write(CLEAR_LINE + (isRunningJob(line) ? progressBar(line) : '')),
  );

  const { isOk, lines } = reportOf(invocation.command, answer);
  if (invocation.json) console.log(JSON.stringify(answer));
  else console[isOk ? 'log' : 'error'](lines.join('\n'));
  return isOk ? EXIT.done : EXIT.failed;
}

export async function main(args: string[]): Promise<void> {
  try {
    const invocation = parseArguments(args);
    if (invocation) process.exitCode = await run(invocation);
    else console.log(HELP);
  } catch (error) {
    const isUsage = error instanceof InputError;
    process.exitCode = error instanceof CommandError ? error.exitCode : isUsage ? EXIT.usage : EXIT.failed;
    if (args.includes('--json')) console.log(JSON.stringify({ error: messageOf(error) }));
    else console.error(`cache-flag: ${messageOf(error)}${isUsage ? ' See cache-flag --help.' : ''}`);
  }
}
