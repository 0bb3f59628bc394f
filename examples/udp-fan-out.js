// A service that reads from many servers needs no connection to any of them.

import { createClient } from 'memwire';
import { startCluster } from 'memwire/server';

const cluster = await startCluster(16, { udp: true });
const keys = Array.from({ length: 500 }, (_, id) => `post:${id}`);

const writer = createClient(cluster.addresses);
await writer.setMany(keys.map((key) => [key, { title: `About ${key}` }]));
await writer.close();

const reader = createClient(cluster.addresses);
const posts = await reader.getMany(keys, { transport: 'udp' });
const connections = [...reader.metrics().values()].reduce((sum, server) => sum + server.connections, 0);
console.log(
  `${posts.size} posts from ${cluster.addresses.length} servers, with ${connections} TCP connections`,
);

await reader.close();
await cluster.close();
