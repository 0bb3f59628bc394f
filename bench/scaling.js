// How the cost changes with the pool, the size of a call, the number of callers and the number of servers.

import { createClient } from 'memwire';
import { runContest } from './support/contest.js';
import { median, printTable, thousands } from './support/report.js';
import { ROWS } from './support/rows.js';

const poolRows = [];
for (const title of [
  'get, 100 callers in lock step',
  'set, 100 callers in lock step',
  'getMany of 100',
  'get of 100 kB bytes',
]) {
  const entrant = { client: 'memwire', serverOptions: { args: ['-t', '2'] }, ...ROWS[title] };
  const results = await runContest(
    [1, 2, 3, 4].map((max) => ({ ...entrant, name: `pool.max ${max}`, options: { pool: { max } } })),
  );
  poolRows.push({
    Work: title,
    ...Object.fromEntries([...results].map(([name, { rate }]) => [name, thousands(rate)])),
  });
}
printTable('Keys per second on memcached -t 2', poolRows);

const growth = await runContest([
  ...[10_000, 100_000].map((size) => ({
    name: `getMany of ${size.toLocaleString('en')} keys`,
    client: 'memwire',
    workload: 'getMany',
    callers: 1,
    size,
    count: 100_000,
  })),
  ...[100, 1000].map((callers) => ({
    name: `get, ${callers.toLocaleString('en')} callers`,
    client: 'memwire',
    workload: 'get',
    callers,
  })),
]);
const growthRows = [...growth].map(([name, { rate }]) => ({
  Work: name,
  'µs a key': (1e6 / rate).toFixed(2),
}));

const keys = Array.from({ length: 20_000 }, (_, i) => Buffer.from(`user:${i}:profile`).toString());
const rings = [10, 100].map((size) => ({
  size,
  rounds: [],
  cache: createClient(Array.from({ length: size }, (_, i) => `127.0.0.1:${i + 1}`)),
}));
for (let round = 0; round < 41; round++) {
  for (const { cache, rounds } of rings) {
    const start = performance.now();
    for (const key of keys) cache.serverFor(key);
    rounds.push(((performance.now() - start) * 1000) / keys.length);
  }
}
growthRows.push(
  ...rings.map(({ size, rounds }) => ({
    Work: `serverFor, ${size} servers`,
    'µs a key': median(rounds).toFixed(2),
  })),
);
printTable('Growth', growthRows);
