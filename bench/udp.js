// UDP bulk gets beside a socket that parses nothing, and when one call fans out to many servers.

import { readdirSync } from 'node:fs';
import { createClient } from 'memwire';
import { runContest } from './support/contest.js';
import { printTable, thousands } from './support/report.js';
import { ROWS } from './support/rows.js';
import { startMemcached } from './support/servers.js';
import { keyOf } from './support/workloads.js';

const [SERVERS, KEYS_PER_SERVER, CALLS] = [100, 100, 30];

const row = { ...ROWS['getMany of 100'], serverOptions: { udp: true } };
const overUdp = { ...row, client: 'memwire', options: { transport: 'udp' } };
const results = await runContest([
  { ...row, name: 'bare UDP socket' },
  { ...overUdp, name: 'UDP' },
  { ...overUdp, name: 'UDP, half the keys missing', hasMisses: true },
  { ...row, name: 'TCP', client: 'memwire' },
]);
printTable(
  'getMany of 100, 4 callers',
  [...results].map(([Client, { rate }]) => ({ Client, 'Keys/s': thousands(rate) })),
);

const countSockets = () => readdirSync('/proc/self/fd').length;
const servers = [];
try {
  while (servers.length < SERVERS) servers.push(await startMemcached({ udp: true }));
  const connect = () =>
    createClient(
      servers.map(({ address }) => address),
      { timeoutMs: 10_000 },
    );
  const ids = Array.from({ length: SERVERS * KEYS_PER_SERVER }, (_, id) => id);
  const loader = connect();
  await loader.setMany(ids.map((id) => [keyOf(id), `${id}`.padEnd(100)]));
  await loader.close();

  const rows = [];
  for (const transport of ['udp', 'tcp']) {
    const [before, cache, latencies] = [countSockets(), connect(), []];
    // The first calls are the warm-up.
    for (let call = -5; call < CALLS; call++) {
      const start = performance.now();
      const found = await cache.getMany(ids.map(keyOf), { transport });
      if (call >= 0) latencies.push(performance.now() - start);
      if (ids.some((id) => parseInt(found.get(keyOf(id))) !== id)) throw new Error('wrong values');
    }
    latencies.sort((a, b) => a - b);
    const total = (field) => [...cache.metrics().values()].reduce((sum, metrics) => sum + metrics[field], 0);
    rows.push({
      Transport: transport.toUpperCase(),
      'p50 ms': latencies[CALLS / 2].toFixed(0),
      'p99 ms': latencies.at(-1).toFixed(0),
      'Lost requests': total('udpLosses'),
      'Sockets in the client': countSockets() - before,
      'Connections on the servers': total('connections'),
    });
    await cache.close();
  }
  printTable(`${KEYS_PER_SERVER} keys from each of ${SERVERS} servers`, rows);
} finally {
  await Promise.all(servers.map((server) => server.close()));
}
