// Four clients read and change eight rows through real memcached. A load takes 2 ms, and one step in twenty is a change.

import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'memwire';
import { printTable } from './support/report.js';
import { startMemcached } from './support/servers.js';

const RUN_MS = 3000;
const WAYS = {
  async 'get, then set'(cache, key, load) {
    const cached = await cache.get(key);
    if (cached !== undefined) return cached;
    const loaded = await load();
    await cache.set(key, loaded);
    return loaded;
  },
  lock: (cache, key, load) => cache.getOrSet(key, load, { lock: true }),
  lease: (cache, key, load) => cache.getOrSet(key, load, { lease: true }),
};

async function race(read) {
  const server = await startMemcached();
  const clients = Array.from({ length: 4 }, () => createClient(server.address));
  const rows = Array.from({ length: 8 }, (_, i) => ({ key: `row:${i}`, version: 0, invalidated: 0 }));
  const latencies = [];
  let [stale, loads, changes, dice] = [0, 0, 0, 1];
  const roll = (sides) => (dice = (dice * 48_271) % 2_147_483_647) % sides;
  const end = performance.now() + RUN_MS;

  async function caller(cache) {
    for (; performance.now() < end; await sleep(1)) {
      const row = rows[roll(rows.length)];
      if (roll(20) === 0) {
        const version = ++row.version;
        await cache.delete(row.key);
        row.invalidated = Math.max(row.invalidated, version);
        changes++;
        continue;
      }
      const [wanted, start] = [row.invalidated, performance.now()];
      if ((await read(cache, row.key, () => (loads++, sleep(2, row.version)))) < wanted) stale++;
      latencies.push(performance.now() - start);
    }
  }
  await Promise.all(Array.from({ length: 16 }, (_, i) => caller(clients[i % 4])));
  await Promise.all(clients.map((cache) => cache.close()));
  await server.close();
  latencies.sort((a, b) => a - b);
  const at = (share) => latencies[Math.floor(latencies.length * share)].toFixed(2);
  return {
    Reads: latencies.length,
    Stale: stale,
    'Loads a change': (loads / changes).toFixed(2),
    'p50 ms': at(0.5),
    'p99 ms': at(0.99),
  };
}

const results = [];
for (const [Way, read] of Object.entries(WAYS)) results.push({ Way, ...(await race(read)) });
printTable('Stale reads', results);
