// `getOrSet`. A failure of the cache is only a warning here: the loader can always answer.
//
// With `staleFor`, the value is stored for that much longer, beside an empty marker that has the
// plain ttl. So the value keeps its ordinary format, and the server's clock decides when it is stale.

import { exptimeOf } from '../calls/arguments.js';
import { Get } from '../commands/reads.js';
import { Store } from '../commands/writes.js';
import { failure, MemcachedError, reasonOf } from '../errors.js';
import { now, sleep } from '../timers.js';
import type { Ttl } from '../types.js';
import type { KeyHandle } from './key-handle.js';
import { EMPTY_PAYLOAD, tryLock } from './load-lock.js';

/** After this long, a lock's holder is taken to hang, and a waiter loads for itself. */
const MAX_LOCK_WAIT_MS = 10_000;
const FIRST_POLL_MS = 5;
const MAX_POLL_MS = 100;

export interface Load<T = unknown> {
  readonly loader: () => T | PromiseLike<T>;
  readonly ttl: Ttl;
  readonly lock: boolean;
  /** 0 where a value is never served stale. */
  readonly staleFor: number;
}

type Lookup =
  { readonly state: 'fresh' | 'stale'; readonly value: unknown } | { readonly state: 'miss' | 'unreachable' };

export class ReadThrough {
  /** By wire key: the loads that callers are waiting for, and the refreshes that nobody waits for. */
  readonly #loads = new Map<string, Promise<unknown>>();
  readonly #refreshes = new Set<string>();

  async run(key: KeyHandle, load: Load): Promise<unknown> {
    // Each caller reads for itself, so that it sees its own earlier writes.
    const loadAtStart = this.#loads.get(key.wireKey);
    const found = await lookUp(key, load);
    if (found.state === 'stale') this.#refresh(key.withoutSignal(), load);
    if ('value' in found) return found.value;
    return (
      loadAtStart ??
      this.#loads.get(key.wireKey) ??
      this.#startLoad(key.withoutSignal(), load, found.state === 'miss')
    );
  }

  #startLoad(key: KeyHandle, load: Load, isReachable: boolean): Promise<unknown> {
    const loading =
      isReachable && load.lock ? loadUnderLock(key, load) : loadAndStore(key, load, isReachable);
    const shared = loading.finally(() => this.#loads.delete(key.wireKey));
    this.#loads.set(key.wireKey, shared);
    return shared;
  }

  #refresh(key: KeyHandle, load: Load): void {
    const { dispatcher, wireKey, callerKey } = key;
    if (this.#refreshes.has(wireKey)) return;
    this.#refreshes.add(wireKey);
    const refreshing = tryLock(key)
      .then((release) => release && loadUnlessFresh(key, load).finally(release))
      .catch((cause: unknown) => {
        const code = cause instanceof MemcachedError ? cause.code : 'REJECTED';
        dispatcher.warn(
          failure(code, `a stale value could not be refreshed: ${reasonOf(cause)}`, {
            key: callerKey,
            cause,
          }),
        );
      });
    dispatcher.finishBeforeClosing(refreshing.finally(() => this.#refreshes.delete(wireKey)));
  }
}

async function lookUp(key: KeyHandle, { staleFor }: Load): Promise<Lookup> {
  const { dispatcher, wireKey } = key;
  try {
    const [isFresh, value] = await Promise.all([
      staleFor === 0 || key.send(new Get('get', dispatcher.keys.companion('fresh', wireKey), () => true)),
      key.send(new Get('get', wireKey, dispatcher.values.decodeValue)),
    ]);
    return value === undefined ? { state: 'miss' } : { state: isFresh ? 'fresh' : 'stale', value };
  } catch (error) {
    const { code } = error as MemcachedError;
    if (code === 'ABORTED') throw error;
    dispatcher.warn(error as MemcachedError);
    return { state: code === 'DECODE' ? 'miss' : 'unreachable' };
  }
}

async function loadUnderLock(key: KeyHandle, load: Load): Promise<unknown> {
  const giveUpAt = now() + MAX_LOCK_WAIT_MS;
  for (let pauseMs = FIRST_POLL_MS; now() < giveUpAt; pauseMs = Math.min(pauseMs * 2, MAX_POLL_MS)) {
    const release = await tryLock(key).catch((error: MemcachedError) => error);
    if (release instanceof MemcachedError) {
      key.dispatcher.warn(release);
      return loadAndStore(key, load, false);
    }
    if (release !== undefined) return loadUnlessFresh(key, load).finally(release);
    await sleep(pauseMs, { keepAlive: true });
    const found = await lookUp(key, load);
    if ('value' in found) return found.value;
  }
  return loadAndStore(key, load, true);
}

/** The last holder of the lock may have stored the value since we looked. */
async function loadUnlessFresh(key: KeyHandle, load: Load): Promise<unknown> {
  const found = await lookUp(key, load);
  return found.state === 'fresh' ? found.value : loadAndStore(key, load, found.state !== 'unreachable');
}

async function loadAndStore(key: KeyHandle, load: Load, isReachable: boolean): Promise<unknown> {
  const value = await load.loader();
  if (value === undefined) return undefined;
  const { dispatcher, wireKey, callerKey } = key;
  const writes = [
    new Store('set', wireKey, dispatcher.values.encode(callerKey, value), exptimeWithStale(load)),
  ];
  if (load.staleFor > 0)
    writes.push(
      new Store('set', dispatcher.keys.companion('fresh', wireKey), EMPTY_PAYLOAD, exptimeOf(load.ttl)),
    );
  const storing = Promise.all(writes.map((write) => key.send(write))).catch(dispatcher.warn);
  // A cache that has just failed gets the value too, but the caller doesn't wait for it to fail again.
  if (isReachable) await storing;
  return value;
}

export function exptimeWithStale({ ttl, staleFor }: Load): number {
  return exptimeOf(typeof ttl === 'number' ? ttl + staleFor : new Date(ttl.getTime() + staleFor * 1000));
}
