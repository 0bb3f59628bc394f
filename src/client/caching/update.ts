// `update`: read, compute, and write only if nobody else has written meanwhile.

import { withBackoff } from '../support/backoff.js';
import { Get } from '../commands/reads.js';
import { Store } from '../commands/writes.js';
import { failure } from '../model/errors.js';
import type { CasEntry, CasResult, Ttl } from '../model/types.js';
import type { KeyHandle } from './key-handle.js';

const MAX_ATTEMPTS = 40;
const FIRST_PAUSE_MS = 1;
const MAX_PAUSE_MS = 50;

type Change<T> = (current: T | undefined) => T | PromiseLike<T>;

/** Resolved, not thrown, so that what the caller's function throws is never taken for a conflict. */
type Attempt<T> = { readonly value: T } | { readonly error: unknown } | undefined;

export async function updateUntilStored<T>(
  key: KeyHandle,
  change: Change<T>,
  ttl: Ttl | undefined,
): Promise<T> {
  const attempt = (): Promise<Attempt<T>> =>
    attemptUpdate(key, change, ttl).catch((error: unknown) => ({ error }));
  const attemptOrConflict = async (): Promise<NonNullable<Attempt<T>>> => {
    const outcome = await attempt();
    if (outcome !== undefined) return outcome;
    const reason = `other clients changed the value first, ${MAX_ATTEMPTS} times in a row`;
    throw failure({ code: 'CONFLICT', reason }, { key: key.callerKey, mayHaveBeenApplied: false });
  };
  const backoff = {
    firstMs: FIRST_PAUSE_MS,
    maxMs: MAX_PAUSE_MS,
    retries: MAX_ATTEMPTS - 2,
    keepAlive: true,
  };
  const outcome = (await attempt()) ?? (await withBackoff(attemptOrConflict, backoff));
  if ('error' in outcome) throw outcome.error;
  return outcome.value;
}

/** Gives `undefined` on a conflict. */
async function attemptUpdate<T>(
  key: KeyHandle,
  change: Change<T>,
  ttl: Ttl | undefined,
): Promise<Attempt<T>> {
  const { dispatcher, wireKey, callerKey } = key;
  const entry = await key.send<CasEntry<T> | undefined>(
    new Get('gets', wireKey, dispatcher.values.decodeEntry),
  );
  const value = await change(entry?.value);
  const payload = dispatcher.values.encode(callerKey, value);
  const write = new Store(entry ? 'cas' : 'add', wireKey, payload, dispatcher.exptime(ttl), entry?.cas);
  const result = await key.send<CasResult | boolean>(write);
  return result === 'stored' || result === true ? { value } : undefined;
}
