// The public calls. Each checks its arguments, builds a command, and leaves the rest to the dispatcher.

import { EventEmitter } from 'node:events';
import { aFunction, describeValue, type Rule } from '../shared/option-rules.js';
import type { CounterVerb } from '../shared/text/requests.js';
import { createAdmin } from './admin.js';
import { aCasToken, aUint64, checked, checkedIterable, exptimeOf } from './model/arguments.js';
import { BulkRead } from './calls/bulk-read.js';
import { writeAll } from './calls/bulk-write.js';
import { Dispatcher } from './calls/dispatcher.js';
import { onEveryServer } from './calls/every-server.js';
import { Calls } from './calls/kinds.js';
import { type Command, plain } from './commands/command.js';
import { Count } from './commands/counter.js';
import { Get } from './commands/reads.js';
import { remove, Store, touch } from './commands/writes.js';
import { invalidArgument } from './model/errors.js';
import { KeyHandle } from './caching/key-handle.js';
import { exptimeWithStale, ReadThrough } from './caching/read-through.js';
import { updateUntilStored } from './caching/update.js';
import { resolveSettings } from './model/settings.js';
import type { Notify } from './node/health.js';
import { Turns } from './support/turns.js';
import type {
  Admin,
  CallOptions,
  CasEntry,
  CasResult,
  ClientEvents,
  ClientOptions,
  CounterOptions,
  DeleteOptions,
  ExpiringWriteOptions,
  FlushOptions,
  GetManyOptions,
  GetOrSetOptions,
  Reply,
  ServerMetrics,
  Servers,
  Stats,
  StoreOptions,
  Ttl,
  UpdateOptions,
  WriteOptions,
} from './model/types.js';

/** The type of a counter's new value: that of `by`, and `undefined` too unless `initial` rules out a miss. */
type Counted<By, Options> =
  (By extends bigint ? bigint : number) | (Options extends { initial: number | bigint } ? never : undefined);

/** `Options`, with a misspelt name a type error although the type is inferred. */
type Exact<Options, Known> = Options & Record<Exclude<keyof Options, keyof Known>, never>;

const aStatsGroup: Rule = {
  expected: 'one word, such as "settings", "items" or "slabs"',
  // memcached's replies to these two have no END, so nothing says where they stop.
  accepts: (value) => typeof value === 'string' && /^(?!sizes_(en|dis)able$)[\w-]{1,250}$/.test(value),
};

/** A memcached client. `createClient` makes one. Calls that go to the network reject; they never throw. */
export class MemcachedClient extends EventEmitter<ClientEvents> implements AsyncDisposable {
  readonly #calls: Dispatcher;
  /** A client's own updates of a key take turns, since they could only defeat each other. */
  readonly #updateTurns = new Turns();
  readonly #readThrough = new ReadThrough();

  /** @internal */
  constructor(servers: Servers, options: ClientOptions) {
    super();
    this.#calls = new Dispatcher(servers, resolveSettings(options), this.#notify);
  }

  /** The value of a key, or `undefined` on a miss. */
  get<T = unknown>(key: string, options?: CallOptions): Promise<T | undefined> {
    const calls = this.#calls;
    return calls.onKey(
      Calls.get,
      key,
      options,
      (wireKey) => new Get('get', wireKey, calls.values.decodeValue),
    );
  }

  /** The value of a key with its flags and cas token, or `undefined` on a miss. */
  gets<T = unknown>(key: string, options?: CallOptions): Promise<CasEntry<T> | undefined> {
    const calls = this.#calls;
    return calls.onKey(
      Calls.gets,
      key,
      options,
      (wireKey) => new Get('gets', wireKey, calls.values.decodeEntry),
    );
  }

  /** Like `get`, and gives a hit a new expiry. */
  getAndTouch<T = unknown>(key: string, ttl: Ttl, options?: CallOptions): Promise<T | undefined> {
    const calls = this.#calls;
    return calls.onKey(
      Calls.getAndTouch,
      key,
      options,
      (wireKey) => new Get('get', wireKey, calls.values.decodeValue, exptimeOf(ttl)),
    );
  }

  /** The hits among any number of keys, in the order given. If only some fail, rejects with `PARTIAL`. */
  getMany<T = unknown>(keys: Iterable<string>, options?: GetManyOptions): Promise<Map<string, T>> {
    return this.#calls.onMany(Calls.getMany, options, (terms) =>
      new BulkRead(this.#calls, Calls.getMany, 'get', keys).run(terms, options?.transport),
    );
  }

  /** Like `getMany`, with each hit's flags and cas token. */
  getsMany<T = unknown>(keys: Iterable<string>, options?: CallOptions): Promise<Map<string, CasEntry<T>>> {
    return this.#calls.onMany(Calls.getsMany, options, (terms) =>
      new BulkRead(this.#calls, Calls.getsMany, 'gets', keys).run(terms),
    );
  }

  /** Stores a value. Resolves to `true`, unless a proxy answers that it didn't store it. */
  set<O extends StoreOptions = object>(
    key: string,
    value: unknown,
    options?: Exact<O, StoreOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#store('set', key, value, options);
  }

  /** Stores a value if the key has none. Resolves to whether it did. */
  add<O extends StoreOptions = object>(
    key: string,
    value: unknown,
    options?: Exact<O, StoreOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#store('add', key, value, options);
  }

  /** Stores a value if the key has one already. Resolves to whether it did. */
  replace<O extends StoreOptions = object>(
    key: string,
    value: unknown,
    options?: Exact<O, StoreOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#store('replace', key, value, options);
  }

  /** Adds to the end of the stored bytes. Resolves to `false` on a miss. */
  append<O extends WriteOptions = object>(
    key: string,
    data: string | Uint8Array,
    options?: Exact<O, WriteOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#extend('append', key, data, options);
  }

  /** Adds to the start of the stored bytes. Resolves to `false` on a miss. */
  prepend<O extends WriteOptions = object>(
    key: string,
    data: string | Uint8Array,
    options?: Exact<O, WriteOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#extend('prepend', key, data, options);
  }

  /** Stores a value if nobody has changed the key since `gets` returned `token`. */
  cas<O extends StoreOptions = object>(
    key: string,
    value: unknown,
    token: bigint,
    options?: Exact<O, StoreOptions>,
  ): Promise<Reply<CasResult, O>> {
    const calls = this.#calls;
    return calls.onKey(Calls.cas, key, options, (wireKey) => {
      const payload = calls.values.encode(key, value, options?.flags, true);
      return new Store(
        'cas',
        wireKey,
        payload,
        calls.exptime(options?.ttl),
        checked('token', token, aCasToken),
      );
    });
  }

  /** Removes a key. Resolves to whether it was there. */
  delete<O extends DeleteOptions = object>(
    key: string,
    options?: Exact<O, DeleteOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#calls.onKey(Calls.delete, key, options, (wireKey) =>
      remove(wireKey, exptimeOf(options?.hold ?? 0, 'hold')),
    );
  }

  /** Gives a key a new expiry. Resolves to whether it was there. */
  touch<O extends WriteOptions = object>(
    key: string,
    ttl: Ttl,
    options?: Exact<O, WriteOptions>,
  ): Promise<Reply<boolean, O>> {
    return this.#calls.onKey(Calls.touch, key, options, (wireKey) => touch(wireKey, exptimeOf(ttl)));
  }

  /** Adds `by` (default: 1) to a counter, wrapping at 2^64. Resolves to the new value, or `undefined` on a miss. */
  incr<By extends number | bigint = number, O extends CounterOptions = object>(
    key: string,
    by?: By,
    options?: Exact<O, CounterOptions>,
  ): Promise<Reply<Counted<By, O>, O>> {
    return this.#count('incr', key, by, options);
  }

  /** Like `incr`, but subtracts, and stops at 0. */
  decr<By extends number | bigint = number, O extends CounterOptions = object>(
    key: string,
    by?: By,
    options?: Exact<O, CounterOptions>,
  ): Promise<Reply<Counted<By, O>, O>> {
    return this.#count('decr', key, by, options);
  }

  /** Stores any number of `[key, value]` pairs. Resolves to how many were stored. */
  setMany<O extends ExpiringWriteOptions = object>(
    entries: Iterable<readonly [string, unknown]>,
    options?: Exact<O, ExpiringWriteOptions>,
  ): Promise<Reply<number, O>> {
    const calls = this.#calls;
    return calls.onMany(Calls.setMany, options, (terms) => {
      const exptime = calls.exptime(options?.ttl);
      const writes = Array.from(checkedIterable('entries', entries), (entry) => {
        if (!Array.isArray(entry) || entry.length > 2)
          throw invalidArgument(
            `an entry must be a [key, value] pair, not ${Array.isArray(entry) ? `${entry.length} elements` : describeValue(entry)}`,
          );
        const [key, value] = entry as readonly [string, unknown];
        return [
          key,
          new Store('set', calls.keys.toWire(key), calls.values.encode(key, value), exptime),
        ] as const;
      });
      return calls.whenRoutable(terms, (left) => writeAll(calls, writes, left));
    });
  }

  /** Removes any number of keys. Resolves to how many were there. */
  deleteMany<O extends WriteOptions = object>(
    keys: Iterable<string>,
    options?: Exact<O, WriteOptions>,
  ): Promise<Reply<number, O>> {
    const calls = this.#calls;
    return calls.onMany(Calls.deleteMany, options, (terms) => {
      const writes = Array.from(
        checkedIterable('keys', keys),
        (key) => [key, remove(calls.keys.toWire(key))] as const,
      );
      return calls.whenRoutable(terms, (left) => writeAll(calls, writes, left));
    });
  }

  /**
   * Stores what `fn` makes of the current value, which is `undefined` on a miss, and resolves to it. If another
   * client writes in between, `fn` runs again; after 40 attempts the call rejects with `CONFLICT`.
   */
  update<T>(
    key: string,
    fn: (current: T | undefined) => T | PromiseLike<T>,
    options?: UpdateOptions,
  ): Promise<T> {
    const calls = this.#calls;
    return calls.inSteps(Calls.update, key, options, (terms) => {
      const handle = new KeyHandle(calls, key, terms);
      checked('fn', fn, aFunction);
      // Refuses an impossible expiry before `fn` has run.
      calls.exptime(options?.ttl);
      return this.#updateTurns.take(
        handle.wireKey,
        () => updateUntilStored(handle, fn, options?.ttl),
        terms.timeoutMs,
      );
    });
  }

  /**
   * The cached value; or else what `loader` gives, which is stored unless it is `undefined`. Concurrent callers
   * share one load. If the cache fails, that is a `warning`, and the loader's value is returned all the same.
   */
  getOrSet<T>(key: string, loader: () => T | PromiseLike<T>, options?: GetOrSetOptions): Promise<T> {
    const calls = this.#calls;
    return calls.inSteps(Calls.getOrSet, key, options, (terms) => {
      const { ttl = calls.settings.ttl, lock = false, staleFor = 0 } = options ?? {};
      const load = {
        loader: checked('loader', loader, aFunction),
        ttl,
        lock,
        staleFor: exptimeOf(ttl) > 0 ? staleFor : 0,
      };
      // Refuses an impossible expiry before the loader has run.
      exptimeWithStale(load);
      return this.#readThrough.run(new KeyHandle(calls, key, terms), load);
    });
  }

  /** Empties every server, whatever the `prefix`. */
  flushAll(options?: FlushOptions): Promise<void> {
    return this.#calls.onMany(Calls.flushAll, options, (terms) => {
      const exptimeAt = (position: number): number =>
        exptimeOf((options?.delay ?? 0) + position * (options?.stagger ?? 0), 'delay');
      // Refuses an impossible delay at once, under noreply too.
      exptimeAt(this.#calls.fleet.nodes.length - 1);
      const flush = (position: number): Command => plain({ kind: 'flush', exptime: exptimeAt(position) });
      this.#calls.onWrite?.('');
      return onEveryServer(this.#calls, terms, flush).then(() => undefined);
    });
  }

  /** Each server's statistics, by address: the general ones, or a group such as `'slabs'`. */
  stats(group?: string, options?: CallOptions): Promise<Map<string, Stats>> {
    return this.#calls.onMany(Calls.stats, options, (terms) => {
      if (group !== undefined) checked('group', group, aStatsGroup);
      return onEveryServer(this.#calls, terms, () => plain({ kind: 'stats', group }));
    });
  }

  /** Each server's version, by address. */
  version(options?: CallOptions): Promise<Map<string, string>> {
    return this.#calls.onMany(Calls.version, options, (terms) =>
      onEveryServer(this.#calls, terms, () => plain({ kind: 'version' })),
    );
  }

  /** The commands that tune one of this client's servers. */
  admin(address: string): Admin {
    return createAdmin(this.#calls, address);
  }

  /** The address of the server that a key goes to now. Opens no connection. */
  serverFor(key: string): string {
    const { fleet, keys } = this.#calls;
    return fleet.nodeAt(fleet.hash(keys.toWire(key))).address;
  }

  /** Changes the servers. Calls in flight finish, and servers that stay keep their connections. */
  setServers(servers: Servers): void {
    this.#calls.setServers(servers);
  }

  /** What this client has seen of each server, by address. */
  metrics(): Map<string, ServerMetrics> {
    return new Map(this.#calls.fleet.nodes.map(({ address, metrics }) => [address, metrics]));
  }

  /** Finishes the calls already made, for at most `timeoutMs`, then frees everything. Later calls get `CLOSED`. */
  close(): Promise<void> {
    return this.#calls.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #store<T>(
    verb: 'set' | 'add' | 'replace',
    key: string,
    value: unknown,
    options: StoreOptions | undefined,
  ): Promise<T> {
    const calls = this.#calls;
    return calls.onKey(
      Calls[verb],
      key,
      options,
      (wireKey) =>
        new Store(
          verb,
          wireKey,
          calls.values.encode(key, value, options?.flags),
          calls.exptime(options?.ttl),
        ),
    );
  }

  #extend<T>(
    verb: 'append' | 'prepend',
    key: string,
    data: unknown,
    options: WriteOptions | undefined,
  ): Promise<T> {
    const calls = this.#calls;
    return calls.onKey(
      Calls[verb],
      key,
      options,
      (wireKey) => new Store(verb, wireKey, calls.values.encodeFragment(key, data), 0),
    );
  }

  #count<T>(
    verb: CounterVerb,
    key: string,
    by: number | bigint = 1,
    options: CounterOptions | undefined,
  ): Promise<T> {
    const calls = this.#calls;
    return calls.onKey(Calls[verb], key, options, (wireKey) => {
      const value = options?.initial;
      const seed =
        value === undefined
          ? undefined
          : { value, payload: calls.values.encodeCounter(value), exptime: calls.exptime(options?.ttl) };
      return new Count(verb, wireKey, checked(`the amount to ${verb} by`, by, aUint64), seed);
    });
  }

  /** Listeners run after the client's own bookkeeping, so one that throws or calls back can't disturb it. */
  readonly #notify: Notify = (event, ...args) => {
    void Promise.resolve().then(() => (this as EventEmitter).emit(event, ...args));
  };
}

/** Makes a client, by default for 127.0.0.1:11211. It returns at once and connects on first use; a bad address or option throws. */
export function createClient(
  servers: Servers = '127.0.0.1:11211',
  options: ClientOptions = {},
): MemcachedClient {
  return new MemcachedClient(servers, options);
}
