// The callback API of the npm package `memcached`, over the public client.
//
// That package places a long key by its full text but stores it under its MD5, and lets callers choose the ring's
// hash. So this has a ring of its own, and one client for each server.

import { createHash } from 'node:crypto';
import { EventEmitter } from 'node:events';
import HashRing from 'hashring';
import { MAX_INT32 } from '../../shared/limits.js';
import { createClient, type MemcachedClient, type MemcachedError, type Ttl } from '../index.js';
import { isClient } from './is-client.js';
import { lenient, shapeStats, shapeVersion } from './memcached-formats.js';

/** `error` is `undefined` on success. */
type Callback<T> = (error: (Error & { notStored?: boolean }) | undefined, result: T) => void;
type Fields = Record<string, unknown>;

/** Any other option of that package is accepted, and ignored. */
interface Options {
  namespace?: string;
  /** In milliseconds. */
  timeout?: number;
  maxValue?: number;
  maxKeySize?: number;
  keyCompression?: boolean;
  maxQueueSize?: number;
  algorithm?: string;
  compatibility?: string;
  [ignored: string]: unknown;
}

type Locations =
  string | readonly string[] | Readonly<Record<string, number | { weight?: number; vnodes?: number }>>;

const DEFAULT_SERVER = 'localhost:11211';
/** A longer lifetime is a Unix time. */
const MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60;
/** With room for the client's rounding up. */
const LAST_TIME = MAX_INT32 - 60;

/** `new Memcached(servers, options)`, as in that package; or around a client, whose own placement and serializer then apply. */
export default class Memcached extends EventEmitter {
  /** The defaults of every instance. */
  static config: Options = {
    namespace: '',
    timeout: 5000,
    maxValue: 1_048_576,
    maxKeySize: 250,
    keyCompression: true,
    maxQueueSize: -1,
    algorithm: 'md5',
    compatibility: 'ketama',
  };

  readonly servers: string[];
  namespace: string;
  readonly #options: Required<Options>;
  readonly #ring: HashRing | undefined;
  readonly #given: MemcachedClient | undefined;
  readonly #clients = new Map<string, MemcachedClient>();

  constructor(locations?: Locations | MemcachedClient, options: Options = {}) {
    super();
    const chosen = Object.entries(options ?? {}).filter(([, value]) => value !== undefined);
    this.#options = { ...Memcached.config, ...Object.fromEntries(chosen) } as Required<Options>;
    this.namespace = this.#options.namespace;
    if (isClient(locations)) {
      this.#given = this.#relayEvents(locations);
      this.servers = [...locations.metrics().keys()];
      return;
    }
    const isWeighted = typeof locations === 'object' && locations !== null && !Array.isArray(locations);
    const listed = isWeighted ? Object.keys(locations) : ([locations || []].flat() as string[]);
    if (isWeighted && listed.length === 0) throw new Error('No servers where supplied in the arguments');
    this.servers = listed.length > 0 ? listed : [DEFAULT_SERVER];
    const { algorithm, compatibility } = this.#options;
    const ringOptions = { compatibility, 'default port': compatibility === 'ketama' ? 11211 : null };
    if (listed.length > 1) this.#ring = new HashRing(locations as string[], algorithm, ringOptions as object);
  }

  /** The value, or `undefined`. An array of keys is a `getMulti`. */
  get<T = unknown>(key: string | readonly string[], callback: Callback<T>): void {
    if (Array.isArray(key)) return this.getMulti(key, callback as Callback<Fields>);
    this.#onKey(key as string, callback, (client, stored) => client.get(stored));
  }

  /** `{ [key]: value, cas }`, or `undefined`. */
  gets(key: string, callback: Callback<(Fields & { cas: string }) | undefined>): void {
    this.#onKey(key, callback, async (client, stored) => {
      const entry = await client.gets(stored);
      return entry && { [stored]: entry.value, cas: `${entry.cas}` };
    });
  }

  /** The hits, as an object. The error is an array, with one for each server that failed. */
  getMulti(keys: readonly string[], callback: Callback<Fields>): void {
    const read = async (): Promise<[unknown, Fields]> => {
      const shares = new Map<MemcachedClient, string[]>();
      for (const key of keys) {
        // In that package, it is only a second space on the line.
        if (this.namespace + key === '') continue;
        const [client, stored] = this.#locate(key);
        (shares.get(client) ?? shares.set(client, []).get(client)!).push(stored);
      }
      const errors: Error[] = [];
      const keepHits = (error: MemcachedError<Map<string, unknown>>): Map<string, unknown> => (
        errors.push(error),
        error.succeeded ?? new Map<string, unknown>()
      );
      const found = await Promise.all(
        Array.from(shares, ([client, share]) => client.getMany(share).catch(keepHits)),
      );
      const hits = found
        .flatMap((each) => [...each])
        .map(([key, value]) => [key.replace(this.namespace, ''), value] as const);
      return [errors.length > 0 ? errors : undefined, Object.fromEntries(hits)];
    };
    answer(
      callback,
      read().catch((error: unknown) => [[error], {}]),
    );
  }

  set(key: string, value: unknown, lifetime: number, callback?: Callback<boolean>): void {
    this.#store(key, callback, (client, stored) => client.set(stored, value, { ttl: toTtl(lifetime) }));
  }

  /** A refusal is an error with `notStored`. */
  add(key: string, value: unknown, lifetime: number, callback?: Callback<boolean>): void {
    this.#store(key, callback, (client, stored) => client.add(stored, value, { ttl: toTtl(lifetime) }));
  }

  replace(key: string, value: unknown, lifetime: number, callback?: Callback<boolean>): void {
    this.#store(key, callback, (client, stored) => client.replace(stored, value, { ttl: toTtl(lifetime) }));
  }

  append(key: string, value: unknown, callback?: Callback<boolean>): void {
    this.#store(key, callback, (client, stored) => client.append(stored, this.#fragment(value)));
  }

  prepend(key: string, value: unknown, callback?: Callback<boolean>): void {
    this.#store(key, callback, (client, stored) => client.prepend(stored, this.#fragment(value)));
  }

  cas(key: string, value: unknown, cas: string, lifetime: number, callback?: Callback<boolean>): void {
    this.#onKey(
      key,
      callback,
      async (client, stored) =>
        (await client.cas(stored, value, BigInt(cas), { ttl: toTtl(lifetime) })) === 'stored',
    );
  }

  touch(key: string, lifetime: number, callback?: Callback<boolean>): void {
    this.#onKey(key, callback, (client, stored) => client.touch(stored, toTtl(lifetime)));
  }

  /** The new value, or `false` on a miss. */
  incr(key: string, amount: number, callback?: Callback<number | false>): void {
    this.#count('incr', key, amount, callback);
  }

  decr(key: string, amount: number, callback?: Callback<number | false>): void {
    this.#count('decr', key, amount, callback);
  }

  del(key: string, callback?: Callback<boolean>): void {
    this.#onKey(key, callback, (client, stored) => client.delete(stored));
  }

  /** These give an array, with one result for each server. */
  flush(callback?: Callback<boolean[]>): void {
    this.#onServers(callback, (client) =>
      client.flushAll().then(() => Array.from(client.metrics(), () => true)),
    );
  }

  version(callback: Callback<Record<string, string>[]>): void {
    this.#onServers(callback, async (client) =>
      Array.from(await client.version(), ([server, text]) => shapeVersion(server, text)),
    );
  }

  stats(callback: Callback<Fields[]>): void {
    this.#stats(undefined, callback);
  }

  settings(callback: Callback<Fields[]>): void {
    this.#stats('settings', callback);
  }

  slabs(callback: Callback<Fields[]>): void {
    this.#stats('slabs', callback);
  }

  items(callback: Callback<Fields[]>): void {
    this.#stats('items', callback);
  }

  /** Up to `limit` items of a slab class, or all with 0, as `{ key, b, s }`: an array, or one alone, or `undefined`. */
  cachedump(
    server: string,
    slabId: number,
    limit: number,
    callback: Callback<Fields[] | Fields | undefined>,
  ): void {
    const dump = async (client: MemcachedClient): Promise<[undefined, unknown]> => {
      const address = this.#given ? server : client.serverFor('-');
      const sizes = Object.entries((await client.stats('slabs')).get(address) ?? {}).filter(([name]) =>
        name.endsWith(':chunk_size'),
      );
      const items: Fields[] = [];
      for await (const { key, bytes, ttl, server: holder } of client.keys()) {
        const [name] = sizes.find(([, size]) => bytes <= Number(size)) ?? sizes.at(-1)!;
        const info = holder === address && parseInt(name) === slabId ? await client.inspect(key) : undefined;
        if (
          info &&
          items.push({ key, b: info.bytes, s: ttl && Math.floor(Date.now() / 1000) + ttl }) === limit
        )
          break;
      }
      return [undefined, items.length > 1 ? items : items[0]];
    };
    answer(
      callback,
      Promise.resolve(server)
        .then((name) => dump(this.#clientOf(name)))
        .catch(toFailure),
    );
  }

  /** Closes the connections, once earlier calls have finished. A later call opens new ones. A client that was given stays open. */
  end(): void {
    for (const client of this.#clients.values()) void client.close();
    this.#clients.clear();
  }

  declare increment: Memcached['incr'];
  declare decrement: Memcached['decr'];
  declare delete: Memcached['del'];
  declare flushAll: Memcached['flush'];
  declare statsSettings: Memcached['settings'];
  declare statsSlabs: Memcached['slabs'];
  declare statsItems: Memcached['items'];

  #clientOf(server: string): MemcachedClient {
    const known = this.#given ?? this.#clients.get(server);
    if (known !== undefined) return known;
    const { timeout, maxValue, maxQueueSize } = this.#options;
    const client = createClient([server], {
      serializer: lenient,
      timeoutMs: timeout > 0 ? timeout : 2 ** 30,
      maxValueBytes: maxValue,
      maxPending: maxQueueSize > 0 ? maxQueueSize : undefined,
    });
    this.#clients.set(server, this.#relayEvents(client, server));
    return client;
  }

  #relayEvents(client: MemcachedClient, name?: string): MemcachedClient {
    const details = (address = '', ...errors: Error[]): Fields => {
      const server = name ?? address;
      return { server, tokens: server.split(':').reverse(), messages: errors.map(({ message }) => message) };
    };
    return client
      .on('warning', (warning) => this.emit('issue', details(warning.server, warning)))
      .on('down', (address, cause) =>
        ['issue', 'failure', 'reconnecting'].forEach((event) => this.emit(event, details(address, cause))),
      )
      .on('up', (address) => this.emit('reconnect', details(address)));
  }

  /** A key's client, and the key that it is stored under. */
  #locate(key: string): [MemcachedClient, string] {
    const { maxKeySize, keyCompression } = this.#options;
    const full = this.namespace + key;
    const isLong = full.length > maxKeySize;
    if (isLong && !keyCompression)
      throw new Error(`Argument "key" is longer than the maximum allowed length of ${maxKeySize}`);
    if (!isLong && /\s/.test(full)) throw new Error('The key should not contain any whitespace or new lines');
    const client = this.#clientOf(this.#ring?.get(full) ?? this.servers[0]!);
    return [client, isLong ? createHash('md5').update(full).digest('hex') : full];
  }

  #fragment(value: unknown): string | Uint8Array {
    return this.#given && (typeof value === 'string' || Buffer.isBuffer(value))
      ? value
      : lenient.encode(value).data;
  }

  #onKey<T>(
    key: string,
    callback: Callback<T> | undefined,
    call: (client: MemcachedClient, stored: string) => Promise<unknown>,
  ): void {
    const run = async (): Promise<[undefined, unknown]> => [undefined, await call(...this.#locate(key))];
    answer(callback, run().catch(toFailure));
  }

  #store(
    key: string,
    callback: Callback<boolean> | undefined,
    call: (client: MemcachedClient, stored: string) => Promise<boolean>,
  ): void {
    this.#onKey(key, callback, async (client, stored) => {
      if (await call(client, stored)) return true;
      throw Object.assign(new Error('Item is not stored'), { notStored: true });
    });
  }

  #count(
    direction: 'incr' | 'decr',
    key: string,
    amount: number,
    callback: Callback<number | false> | undefined,
  ): void {
    this.#onKey(key, callback, async (client, stored) => {
      const count = await client[direction](stored, BigInt(aNumber('value', amount)));
      return count === undefined ? false : Number(count);
    });
  }

  #stats(group: string | undefined, callback: Callback<Fields[]>): void {
    this.#onServers(callback, async (client) =>
      Array.from(await client.stats(group), ([server, stats]) => shapeStats(server, stats, group)),
    );
  }

  #onServers<T>(callback: Callback<T[]> | undefined, call: (client: MemcachedClient) => Promise<T[]>): void {
    const calls = (this.#given ? [''] : this.servers).map(async (server) => call(this.#clientOf(server)));
    const gather = (outcomes: PromiseSettledResult<T[]>[]): [unknown, T[]] => [
      outcomes.findLast((outcome) => outcome.status === 'rejected')?.reason,
      outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? outcome.value : [])),
    ];
    answer(callback, Promise.allSettled(calls).then(gather));
  }
}

const ALIASES = {
  increment: 'incr',
  decrement: 'decr',
  delete: 'del',
  flushAll: 'flush',
  statsSettings: 'settings',
  statsSlabs: 'slabs',
  statsItems: 'items',
};
for (const [alias, name] of Object.entries(ALIASES))
  Object.defineProperty(
    Memcached.prototype,
    alias,
    Object.getOwnPropertyDescriptor(Memcached.prototype, name)!,
  );

/** What the callback throws is an uncaught exception, as in that package, and no rejection. */
function answer<T>(callback: Callback<T> | undefined, outcome: Promise<readonly unknown[]>): void {
  outcome
    .then(([error, result]) => callback?.(error as Error | undefined, result as T))
    .catch((error: unknown) =>
      process.nextTick(() => {
        throw error;
      }),
    );
}

/** A refusal comes with `false`, and any other failure with nothing. */
function toFailure(error: Partial<MemcachedError> & { notStored?: boolean }): unknown[] {
  return error.notStored || error.code === 'REJECTED' || error.code === 'VALUE_TOO_LARGE'
    ? [error, false]
    : [error];
}

function aNumber(name: string, value: unknown): number {
  if (typeof value !== 'number') throw new Error(`Argument "${name}" is not a valid Number.`);
  return value;
}

function toTtl(lifetime: number): Ttl {
  if (aNumber('lifetime', lifetime) <= MAX_RELATIVE_SECONDS) return lifetime;
  // That package sends any number, such as `Date.now()`, and memcached has no room for one past 2038.
  return new Date(Math.min(lifetime, LAST_TIME) * 1000);
}
