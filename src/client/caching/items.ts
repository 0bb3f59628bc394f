// All that the recipes need of the layers below: read these items, and write those.

import { createHash, randomBytes } from 'node:crypto';
import type { Outcomes } from '../calls/bulk-call.js';
import { type Reading, splitRead, splitWrites } from '../calls/bulk-plans.js';
import type { Calls } from '../calls/calls.js';
import { Kinds } from '../calls/kinds.js';
import type { MemcachedError } from '../model/errors.js';
import {
  type KeyedOperation,
  type Payload,
  store,
  type Store,
  type StoredValue,
} from '../model/operations.js';
import type { Decode } from '../values/codec.js';
import { PLACEHOLDER_FLAGS } from '../values/marked.js';

const MAX_SWAP_ROUNDS = 3;
const NOTHING: Outcomes = { results: [], errors: new Map() };

/** A value's key. The items that are kept beside the value go to the same server, and keep their order with it. */
export interface Subject {
  /** As the caller gave it. */
  readonly key: string;
  readonly wireKey: string;
}

export interface Swap {
  readonly subject: Subject;
  /** Of the item that may be replaced. */
  readonly fingerprint: string;
  readonly payload: Payload;
  readonly exptime: number;
}

/** Each method is one round trip for any number of items, with a deadline of its own. None rejects. */
export class Items {
  readonly calls: Calls;
  readonly #options: { timeoutMs: number };

  constructor(calls: Calls, timeoutMs: number) {
    this.calls = calls;
    this.#options = { timeoutMs };
  }

  read(
    subjects: readonly Subject[],
    decode: Decode,
    how: Partial<Reading> = {},
    kind = Kinds.readStep,
  ): Promise<Outcomes> {
    if (subjects.length === 0) return Promise.resolve(NOTHING);
    const routeKeys = subjects.map(({ wireKey }) => wireKey);
    const plan = { names: subjects.map(({ key }) => key), decode, conclude: asTheyAre };
    return this.calls.onMany(kind, this.#options, (call) =>
      call.run(plan, () => splitRead(this.calls, call, { keys: routeKeys, routeKeys, ...how })),
    );
  }

  write<S extends Subject>(
    subjects: readonly S[],
    build: (subject: S, index: number) => KeyedOperation,
  ): Promise<Outcomes> {
    if (subjects.length === 0) return Promise.resolve(NOTHING);
    const [writes, routeKeys] = [subjects.map(build), subjects.map(({ wireKey }) => wireKey)];
    const plan = { names: subjects.map(({ key }) => key), conclude: asTheyAre };
    return this.calls.onMany(Kinds.writeStep, this.#options, (call) =>
      call.run(plan, () => splitWrites(this.calls, call, writes, routeKeys)),
    );
  }

  /**
   * Replaces the items that are still the ones seen before, in two round trips. A cas token alone wouldn't do, since
   * a restarted server, or another one, gives out the same numbers. Resolves to `true` or the error for each, if any.
   */
  async swap(swaps: readonly Swap[]): Promise<Map<Subject, true | MemcachedError>> {
    const outcomes = new Map<Subject, true | MemcachedError>();
    // A renewal of the placeholder can come between the two steps.
    for (let open = swaps, round = 0; open.length > 0 && round < MAX_SWAP_ROUNDS; round++) {
      const subjects = open.map(({ subject }) => subject);
      const servers = subjects.map(({ wireKey }) => this.calls.router.nodeFor(wireKey));
      const read = await this.read(subjects, (stored) => [fingerprintOf(stored), stored.cas], {
        withCas: true,
      });
      for (const [i, error] of read.errors) outcomes.set(subjects[i]!, error);
      const unchanged = open.flatMap((swap, i) => {
        const [fingerprint, cas] = (read.results[i] ?? []) as [string?, bigint?];
        const isSame =
          fingerprint === swap.fingerprint && this.calls.router.nodeFor(swap.subject.wireKey) === servers[i];
        return isSame ? { key: swap.subject.key, wireKey: swap.subject.wireKey, swap, cas } : [];
      });
      const { results, errors } = await this.write(unchanged, ({ wireKey, swap, cas }) =>
        replacing(wireKey, swap.payload, swap.exptime, cas),
      );
      for (const [i, { swap }] of unchanged.entries())
        if (errors.has(i) || isStored(results[i])) outcomes.set(swap.subject, errors.get(i) ?? true);
      open = unchanged.filter((_, i) => results[i] === 'exists').map(({ swap }) => swap);
    }
    return outcomes;
  }

  /** Items that failed alike share an error, and give one warning. */
  warn(errors: Iterable<MemcachedError>): void {
    for (const error of new Set(errors)) this.calls.warn(error);
  }
}

/** A write in place of the item with this token, or of none. Under `memcached -C` every token is 0, and no `cas` succeeds. */
export function replacing(key: string, payload: Payload, exptime: number, cas: bigint | undefined): Store {
  return cas
    ? store('cas', key, payload, exptime, cas)
    : store(cas === 0n ? 'replace' : 'add', key, payload, exptime);
}

export function isStored(result: unknown): boolean {
  return result === true || result === 'stored';
}

function asTheyAre(outcomes: Outcomes): Outcomes {
  return outcomes;
}

/** Tells an item from any other that its key has held. A placeholder keeps it when it is renewed. */
export function fingerprintOf({ source, start, end, flags, cas }: StoredValue): string {
  if (flags === PLACEHOLDER_FLAGS) return source.toString('latin1', start, end);
  return `${cas} ${createHash('sha256').update(source.subarray(start, end)).digest('base64')}`;
}

/** 16 characters that nobody has had before. */
export function randomWord(): string {
  return randomBytes(12).toString('base64url');
}
