// An HTTP service that keeps a cache beside its database. Try it:
//
//   npx memwire &
//   node examples/http-service.js
//   curl localhost:3000/users/1
//   curl localhost:3000/users
//   curl -X PUT -d Grace localhost:3000/users/1

import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createClient } from 'memwire';

const REQUESTS_A_MINUTE = 100;

/** Stands in for a database, slowness included. */
export class Database {
  reads = 0;
  #names = new Map([['1', 'Ada']]);

  async listIds() {
    return this.#slowly([...this.#names.keys()]);
  }

  async findUsers(ids) {
    return this.#slowly(ids.map((id) => (this.#names.has(id) ? { id, name: this.#names.get(id) } : null)));
  }

  async saveUser(id, name) {
    this.#names.set(id, name);
  }

  #slowly(result) {
    this.reads++;
    return sleep(20, result);
  }
}

export function createService(cache, database) {
  async function readUsers(ids) {
    const load = async (keys) => {
      const users = await database.findUsers(keys.map((key) => key.slice('user:'.length)));
      // `null` is cached too, so unknown IDs don't reach the database each time.
      return keys.map((key, i) => [key, users[i]]);
    };
    const keys = ids.map((id) => `user:${id}`);
    return [...(await cache.getOrSetMany(keys, load, { ttl: 60, lease: true })).values()];
  }

  async function handle(request) {
    // Without the cache, requests go uncounted.
    const count = await cache
      .incr(`requests:${request.socket.remoteAddress}`, 1, { initial: 1, ttl: 60 })
      .catch(() => 0);
    if (count > REQUESTS_A_MINUTE) return [429, { error: 'too many requests' }];

    if (request.url === '/users') {
      const ids = await cache.getOrSet('user-ids', () => database.listIds(), {
        ttl: 60,
        lease: true,
        tags: ['lists'],
      });
      return [200, await readUsers(ids)];
    }
    const id = /^\/users\/(\d{1,9})$/.exec(request.url)?.[1];
    if (id === undefined) return [404, { error: 'no such path' }];
    if (request.method === 'PUT') {
      await database.saveUser(id, await text(request));
      // After the change, and awaited. If the cache fails, the ttl bounds how long the old value is served.
      await Promise.all([cache.delete(`user:${id}`), cache.invalidateTags(['lists'])]).catch(console.warn);
      return [200, { saved: true }];
    }
    const [user] = await readUsers([id]);
    return user ? [200, user] : [404, { error: 'no such user' }];
  }

  return createServer(async (request, response) => {
    const [status, body] = await handle(request).catch(
      (error) => (console.error(error), [500, { error: 'internal error' }]),
    );
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const cache = createClient(process.env.MEMCACHED_SERVERS, { prefix: 'example:', timeoutMs: 200 });
  cache.on('warning', ({ message }) => console.warn(message));
  const port = process.env.PORT ?? 3000;
  createService(cache, new Database()).listen(port, '127.0.0.1', () =>
    console.log(`http://localhost:${port}/users/1`),
  );
}
