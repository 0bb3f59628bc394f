// A store for Keyv 5, and so for cache-manager and NestJS.
//
// memcached can't list keys, so `clear()` works by generations: each namespace has a random token
// in an item of its own, each value starts with the token that it was written under, and a value
// with another token is a miss. If the token is evicted, the namespace is merely cleared.

import { createHash, randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { MAX_INT32 } from '../../shared/limits.js';
import {
  type ClientOptions,
  createClient,
  type MemcachedClient,
  MemcachedError,
  type Servers,
} from '../index.js';
import { Turns } from '../support/turns.js';

/** After the token: whether the rest is Keyv's own text, or JSON of a value that Keyv didn't serialize. */
const TEXT_MARK = ':';
const JSON_MARK = '=';

/** `new Keyv({ store: new KeyvMemwire('host:11211') })`. Any key works, and `clear()` empties one namespace. */
export class KeyvMemwire extends EventEmitter {
  /** Keyv sets this. */
  namespace: string | undefined;
  /** Keyv expects this of every store. It is empty, so that no password shows in it. */
  readonly opts: Record<string, unknown> = {};
  /** The client in use, for its events and metrics. */
  readonly client: MemcachedClient;
  readonly #ownsClient: boolean;
  /** A write takes two round trips, so later calls on its key would overtake it. */
  readonly #writes = new Turns();

  /** Takes servers and options as `createClient` does, or a client, which stays the caller's to close. */
  constructor(serversOrClient?: Servers | MemcachedClient, options?: ClientOptions) {
    super();
    const isClient =
      typeof serversOrClient === 'object' && serversOrClient !== null && 'getMany' in serversOrClient;
    if (isClient && options !== undefined)
      throw new MemcachedError('INVALID_ARGUMENT', "options can't be applied to an existing client");
    this.client = isClient ? serversOrClient : createClient(serversOrClient, options);
    this.#ownsClient = !isClient;
  }

  /** The stored value, or `undefined`. */
  async get<Value>(key: string): Promise<Value | undefined> {
    return (await this.getMany<Value>([key]))[0];
  }

  /** The stored values, in the order of `keys`, in one round trip. */
  async getMany<Value>(keys: string[]): Promise<(Value | undefined)[]> {
    const itemKeys = keys.map((key) => this.#itemKey(key));
    for (const write of itemKeys.flatMap((itemKey) => this.#writes.pending(itemKey) ?? [])) await write;
    return this.#read(itemKeys);
  }

  /** `ttl` is in milliseconds. */
  async set(key: string, value: unknown, ttl?: number): Promise<boolean> {
    const itemKey = this.#itemKey(key);
    const text = typeof value === 'string' ? TEXT_MARK + value : JSON_MARK + JSON.stringify(value);
    return this.#writes.take(itemKey, async () =>
      this.client
        .set(itemKey, (await this.#token()) + text, { ttl: ttl ? toSeconds(ttl) : undefined })
        .catch(async (error: MemcachedError) => {
          // Keyv hides the rejection, so the old value mustn't go on being served.
          if (error.code === 'VALUE_TOO_LARGE') {
            await this.client.delete(itemKey);
            this.client.emit('warning', error);
          }
          throw error;
        }),
    );
  }

  /** Resolves to whether there was a value. */
  async delete(key: string): Promise<boolean> {
    const itemKey = this.#itemKey(key);
    const [[value]] = await this.#writes.take(itemKey, () =>
      Promise.all([this.#read([itemKey]), this.client.delete(itemKey)]),
    );
    return value !== undefined;
  }

  /** Empties this namespace, for every process. The memory is reused as memcached evicts the old items. */
  async clear(): Promise<void> {
    await this.client.set(this.#itemKey(), newToken(), { ttl: 0 });
  }

  /** Closes the client, if this store made it. */
  async disconnect(): Promise<void> {
    if (this.#ownsClient) await this.client.close();
  }

  async #read<Value>(itemKeys: string[]): Promise<(Value | undefined)[]> {
    const withToken = [this.#itemKey(), ...itemKeys];
    const found = await this.client.getMany<string | Buffer>(withToken);
    const [token, ...items] = withToken.map((itemKey) => found.get(itemKey)?.toString());
    return items.map((item) => {
      if (token === undefined || !item?.startsWith(token)) return undefined;
      const text = item.slice(token.length + 1);
      return (item[token.length] === JSON_MARK ? JSON.parse(text) : text) as Value;
    });
  }

  async #token(): Promise<string> {
    const tokenKey = this.#itemKey();
    const known = await this.client.get<string | Buffer>(tokenKey);
    if (known !== undefined) return known.toString();
    const mine = newToken();
    const [, winner] = await Promise.all([
      this.client.add(tokenKey, mine, { ttl: 0 }),
      this.client.get<string | Buffer>(tokenKey),
    ]);
    return winner?.toString() ?? mine;
  }

  /** The item of a key, or without one the item of the namespace's token. */
  #itemKey(...key: [key?: string]): string {
    return `keyv:${createHash('sha256')
      .update(JSON.stringify([this.namespace ?? '', ...key]))
      .digest('base64url')}`;
  }
}

function newToken(): string {
  return randomBytes(9).toString('base64url');
}

/** Keyv checks the exact expiry itself, so this only has to be no sooner: memcached's can be a second early. */
function toSeconds(milliseconds: number): number {
  const seconds = Math.ceil(milliseconds / 1000) + 1;
  return Date.now() / 1000 + seconds < MAX_INT32 ? seconds || -1 : 0;
}
