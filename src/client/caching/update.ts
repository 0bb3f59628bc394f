// `update`: read, compute, and write only if nobody else has written meanwhile.

import type { Calls } from '../calls/calls.js';
import { StepFailure, type Steps } from '../calls/key-call.js';
import { store } from '../model/operations.js';
import type { CasEntry, CasResult, Ttl } from '../model/types.js';
import { withBackoff } from '../support/backoff.js';

const MAX_ATTEMPTS = 40;
const PAUSES = { firstMs: 1, maxMs: 50, retries: MAX_ATTEMPTS - 2 };

type Change<T> = (current: T | undefined) => T | PromiseLike<T>;

/** Resolved, not thrown, so that what the caller's function throws is never taken for a conflict. */
type Outcome<T> = { readonly value: T } | { readonly error: unknown };

export async function updateUntilStored<T>(
  calls: Calls,
  steps: Steps,
  change: Change<T>,
  ttl: Ttl | undefined,
): Promise<T> {
  const { key, wireKey } = steps;
  const attemptOnce = async (): Promise<Outcome<T> | undefined> => {
    const entry = await steps.ask<CasEntry<T> | undefined>(
      { kind: 'get', key: wireKey, withCas: true },
      calls.values.decodeEntry,
    );
    const value = await steps.offTheClock(() => change(entry?.value));
    const write = store(
      entry ? 'cas' : 'add',
      wireKey,
      calls.values.encode(key, value),
      calls.exptime(ttl),
      entry?.cas,
    );
    const result = await steps.ask<CasResult | boolean>(write);
    steps.restartClock();
    return result === 'stored' || result === true ? { value } : undefined;
  };
  const attempt = (): Promise<Outcome<T> | undefined> => attemptOnce().catch((error: unknown) => ({ error }));
  const attemptOrConflict = async (): Promise<Outcome<T>> => {
    const outcome = await attempt();
    if (outcome !== undefined) return outcome;
    throw new StepFailure({
      code: 'CONFLICT',
      reason: `other clients changed the value first, ${MAX_ATTEMPTS} times in a row`,
    });
  };
  const outcome = (await attempt()) ?? (await withBackoff(attemptOrConflict, PAUSES));
  if ('error' in outcome) throw outcome.error;
  return outcome.value;
}
