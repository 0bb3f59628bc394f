// The calls that an application makes most. Set MEMCACHED_SERVERS to use your own servers.

import { createClient } from 'memwire';
import { startServer } from 'memwire/server';

const server = process.env.MEMCACHED_SERVERS ? undefined : await startServer();
const cache = createClient(process.env.MEMCACHED_SERVERS ?? server.address, { prefix: 'example:', ttl: 60 });
cache.on('warning', (warning) => console.warn(warning.message));

await cache.set('user:1', { name: 'Ada' });
console.log(await cache.get('user:1'));
console.log(await cache.getMany(['user:1', 'user:2']));

// A counter that starts at 1 and lasts a minute: a rate limit.
console.log('requests this minute:', await cache.incr('rate:203.0.113.7', 1, { initial: 1 }));

// Nothing waits for this write; if it fails, that is a warning.
cache.set('last-seen:1', Date.now(), { noreply: true });

await cache.close();
await server?.close();
