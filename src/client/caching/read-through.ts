// `getOrSet`. A failure of the cache is only a warning here: the loader can always answer.
//
// With `staleFor`, the value is stored for that much longer, beside an empty marker that has the
// plain ttl. So the value keeps its ordinary format, and the server's clock decides when it is stale.

import { exptimeOf } from '../model/arguments.js';
import { EMPTY, remove, store } from '../model/operations.js';
import { failure, MemcachedError, reasonOf } from '../model/errors.js';
import { now, sleep } from '../support/timers.js';
import type { Ttl } from '../model/types.js';
import type { KeyHandle } from './key-handle.js';
import { HUNG_AFTER_MS, tryLock } from './load-lock.js';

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

/** A load that has begun. */
class Flight {
  readonly load: Load;
  readonly #startedAt = now();
  /** What callers wait for. Nobody waits for the refresh of a stale value. */
  result: Promise<unknown> | undefined;
  /** This client has written the key since, so the loaded value may be out of date. */
  isSuperseded = false;

  constructor(load: Load) {
    this.load = load;
  }

  get isCurrent(): boolean {
    return !this.isSuperseded && now() - this.#startedAt < HUNG_AFTER_MS;
  }
}

export class ReadThrough {
  /** By wire key, from the oldest to the newest. */
  readonly #flights = new Map<string, Flight[]>();

  async run(key: KeyHandle, load: Load): Promise<unknown> {
    // Each caller reads for itself, so that it sees its own earlier writes.
    const loadAtStart = this.#current(key)?.result;
    const found = await lookUp(key, load);
    if (found.state === 'stale' && !this.#current(key)) this.#refresh(key, new Flight(load));
    if ('value' in found) return found.value;
    return (
      loadAtStart ?? this.#current(key)?.result ?? this.#load(key, new Flight(load), found.state === 'miss')
    );
  }

  #current({ wireKey }: KeyHandle): Flight | undefined {
    return this.#flights.get(wireKey)?.findLast(({ isCurrent }) => isCurrent);
  }

  #load(key: KeyHandle, flight: Flight, isReachable: boolean): Promise<unknown> {
    const work = (): Promise<unknown> =>
      isReachable && flight.load.lock ? loadUnderLock(key, flight) : loadAndStore(key, flight, isReachable);
    return (flight.result = this.#track(key, flight, work));
  }

  #refresh(key: KeyHandle, flight: Flight): void {
    const { calls, callerKey } = key;
    const work = (): Promise<unknown> =>
      tryLock(key).then((release) => release && loadUnlessFresh(key, flight).finally(release));
    const refreshing = this.#track(key, flight, work).catch((cause: unknown) => {
      const code = cause instanceof MemcachedError ? cause.code : 'REJECTED';
      calls.warn(
        failure(
          { code, reason: `a stale value could not be refreshed: ${reasonOf(cause)}`, cause },
          { key: callerKey },
        ),
      );
    });
    calls.finishBeforeClosing(refreshing);
  }

  async #track({ wireKey }: KeyHandle, flight: Flight, work: () => Promise<unknown>): Promise<unknown> {
    this.#setFlights(wireKey, [...(this.#flights.get(wireKey) ?? []), flight]);
    try {
      return await work();
    } finally {
      this.#setFlights(
        wireKey,
        this.#flights.get(wireKey)!.filter((each) => each !== flight),
      );
    }
  }

  #setFlights(wireKey: string, flights: Flight[]): void {
    if (flights.length > 0) this.#flights.set(wireKey, flights);
    else this.#flights.delete(wireKey);
  }

  /** This client writes a key, or with `''` flushes them all. */
  noteWrite(wireKey: string): void {
    if (this.#flights.size === 0) return;
    const flights = wireKey === '' ? [...this.#flights.values()].flat() : this.#flights.get(wireKey);
    for (const flight of flights ?? []) flight.isSuperseded = true;
  }
}

async function lookUp(key: KeyHandle, { staleFor }: Load): Promise<Lookup> {
  const { calls, wireKey } = key;
  try {
    const [isFresh, value] = await Promise.all([
      staleFor === 0 ||
        key.send({ kind: 'get', key: calls.keys.companion('fresh', wireKey), withCas: false }, () => true),
      key.send({ kind: 'get', key: wireKey, withCas: false }, calls.values.decodeValue),
    ]);
    return value === undefined ? { state: 'miss' } : { state: isFresh ? 'fresh' : 'stale', value };
  } catch (error) {
    const { code } = error as MemcachedError;
    calls.warn(error as MemcachedError);
    return { state: code === 'DECODE' ? 'miss' : 'unreachable' };
  }
}

async function loadUnderLock(key: KeyHandle, flight: Flight): Promise<unknown> {
  const giveUpAt = now() + HUNG_AFTER_MS;
  for (let pauseMs = FIRST_POLL_MS; now() < giveUpAt; pauseMs = Math.min(pauseMs * 2, MAX_POLL_MS)) {
    const release = await tryLock(key).catch((error: MemcachedError) => error);
    if (release instanceof MemcachedError) {
      key.calls.warn(release);
      return loadAndStore(key, flight, false);
    }
    if (release !== undefined) return loadUnlessFresh(key, flight).finally(release);
    await sleep(pauseMs, { keepAlive: true });
    const found = await lookUp(key, flight.load);
    if ('value' in found) return found.value;
  }
  return loadAndStore(key, flight, true);
}

/** The last holder of the lock may have stored the value since we looked. */
async function loadUnlessFresh(key: KeyHandle, flight: Flight): Promise<unknown> {
  const found = await lookUp(key, flight.load);
  return found.state === 'fresh' ? found.value : loadAndStore(key, flight, found.state !== 'unreachable');
}

async function loadAndStore(key: KeyHandle, flight: Flight, isReachable: boolean): Promise<unknown> {
  const { load } = flight;
  const value = await load.loader();
  const { calls, wireKey, callerKey } = key;
  // A refresh that finds nothing mustn't leave the old value to be served, and refreshed, again and again.
  const isGone = value === undefined && flight.result === undefined && !flight.isSuperseded;
  if (isGone) await key.send(remove(wireKey));
  if (value === undefined || flight.isSuperseded) return value;
  const writes = [store('set', wireKey, calls.values.encode(callerKey, value), exptimeWithStale(load))];
  if (load.staleFor > 0)
    writes.push(store('set', calls.keys.companion('fresh', wireKey), EMPTY, exptimeOf(load.ttl)));
  const storing = Promise.all(writes.map((write) => key.send(write))).catch(calls.warn);
  // A cache that has just failed gets the value too, but the caller doesn't wait for it to fail again.
  if (isReachable) await storing;
  return value;
}

export function exptimeWithStale({ ttl, staleFor }: Load): number {
  return exptimeOf(typeof ttl === 'number' ? ttl + staleFor : new Date(ttl.getTime() + staleFor * 1000));
}
