import type { Counts, InvalidateResponse, Job, PurgerTest, Status } from '../contracts';
import type { Command } from './arguments';

export interface Report {
  readonly isOk: boolean;
  readonly lines: readonly string[];
}

const BAR_WIDTH = 30;

export function progressBar({ step, done, total }: Job): string {
  const filled = total === 0 ? 0 : Math.round((BAR_WIDTH * done) / total);
  return `${step.padEnd(6)} [${'#'.repeat(filled).padEnd(BAR_WIDTH, '-')}] ${done}/${total}`;
}

function ofJob({ operation, state, warmed, skipped, errors }: Job): Report {
  const outcome = state === 'running' ? 'was cut off' : state;
  const warming = warmed + skipped > 0 ? `: ${warmed} warmed, ${skipped} skipped` : '';
  return { isOk: state === 'done', lines: [`${operation} ${outcome}${warming}.`, ...errors] };
}

function ofStatus(status: Status): Report {
  const { instance, store, frontLane, fragments, responses, purgers, hasExpired, jobs } = status;
  // An app on an earlier release of the plugin does not report these fields.
  const { verification, platform, failedHooks = [] } = status as Partial<Status>;
  const counts = ({ hits, misses, bypasses }: Counts): string => `${hits} hits, ${misses} misses, ${bypasses} bypasses`;
  return {
    isOk: !store.failure && store.watchesDatabase && purgers.every(({ failures }) => failures.length === 0),
    lines: [
      `Instance: ${instance}`,
      `Store: ${store.name}, ${store.failure ? `unavailable (${store.failure})` : 'available'}`,
      ...(store.watchesDatabase ? [] : ['The database cannot be watched, so responses are not cached.']),
      ...failedHooks.map(
        ({ name, cause, effect }) => `The hook ${name} does not work on ${platform} (${cause}). So ${effect}.`,
      ),
      `Front lane: ${frontLane.isOn ? 'on' : `off (${frontLane.blocker})`}`,
      `Fragments: ${counts(fragments)}`,
      `Responses: ${counts(responses)}`,
      ...(verification ? [`Self-check: ${verification.checks} checks, ${verification.mismatches} mismatches`] : []),
      ...(verification?.isObserving ? ['Observe mode is on, so no caller gets a cached answer.'] : []),
      ...(hasExpired ? ['Edits are waiting for "refresh --expired".'] : []),
      ...purgers.map(
        ({ name, pending, failures: [first, ...more] }) =>
          `Purger ${name}: ${pending} pending${first ? `, ${more.length + 1} failed (${first.error})` : ''}`,
      ),
      ...jobs.filter(({ state }) => state === 'running').map((job) => `Running ${job.operation}: ${progressBar(job)}`),
    ],
  };
}

/** The answer's form follows from the command. */
export function reportOf(command: Command, answer: unknown): Report {
  switch (command) {
    case 'invalidate': {
      const { all, flags } = answer as InvalidateResponse;
      return { isOk: true, lines: [`Invalidated ${all ? 'everything' : flags.join(', ')}.`] };
    }
    case 'status':
      return ofStatus(answer as Status);
    case 'retry':
      return { isOk: true, lines: [`Failed purges queued again: ${(answer as { retried: number }).retried}.`] };
    case 'test': {
      const { purgers } = answer as { purgers: PurgerTest[] };
      const lines = purgers.map(({ name, error }) => `${name}: ${error ?? 'ok'}`);
      return {
        isOk: purgers.every(({ error }) => !error),
        lines: lines.length > 0 ? lines : ['No purger is configured.'],
      };
    }
    default:
      return ofJob(answer as Job);
  }
}
