// An HTTP service that keeps a cache beside its database. Try it:
//
//   npx memwire &
//   node examples/http-service.js
//   curl localhost:3000/users/1
//   curl -X PUT -d Grace localhost:3000/users/1

import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createClient } from 'memwire';

/** Stands in for a database, slowness included. */
export class Database {
  reads = 0;
  #names = new Map([['1', 'Ada']]);

  async findUser(id) {
    this.reads++;
    await sleep(20);
    return this.#names.has(id) ? { id, name: this.#names.get(id) } : null;
  }

  async saveUser(id, name) {
    this.#names.set(id, name);
  }
}

export function createService(cache, database) {
  async function handle(request) {
    const id = /^\/users\/(\d{1,9})$/.exec(request.url)?.[1];
    if (id === undefined) return [404, { error: 'no such path' }];

    if (request.method === 'PUT') {
      await database.saveUser(id, await text(request));
      // A failure is a warning. The ttl then bounds how long the old value is served.
      await cache.delete(`user:${id}`, { noreply: true });
      return [200, { saved: true }];
    }
    // `null` is cached too, so unknown IDs don't reach the database each time.
    const user = await cache.getOrSet(`user:${id}`, () => database.findUser(id), { ttl: 60 });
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
