// `npm start`: caches some records on three bundled servers, and reads them back over TCP and UDP.
// `npm start -- host:port …` does the same on your own servers, under a prefix and with a short ttl.

import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { createClient } from 'memwire';
import { startCluster } from 'memwire/server';

const RECORDS = 5000;

async function timed(label, work) {
  // Connects, and gives the compiler something to go on.
  for (let pass = 0; pass < 3; pass++) await work();
  const start = performance.now();
  const result = await work();
  const rate = Math.round(RECORDS / ((performance.now() - start) / 1000));
  console.log(`  ${label.padEnd(16)} ${rate.toLocaleString('en').padStart(9)} keys/s`);
  return result;
}

async function tour(cache) {
  const records = new Map();
  for (let id = 0; id < RECORDS; id++)
    records.set(`user:${id}`, { id, name: `Zoë ${id}`, roles: ['reader'] });

  const shares = new Map([...cache.metrics().keys()].map((address) => [address, 0]));
  for (const key of records.keys()) shares.set(cache.serverFor(key), shares.get(cache.serverFor(key)) + 1);
  console.log(`${RECORDS} records are spread like this:`);
  for (const [address, count] of shares) {
    console.log(
      `  ${address.padEnd(22)} ${String(count).padStart(5)}  ${'#'.repeat((count / RECORDS) * 60)}`,
    );
  }

  console.log('One pass of each, after a short warm-up:');
  await timed('write', () => cache.setMany(records));
  for (const transport of ['tcp', 'udp']) {
    const found = await timed(`read over ${transport.toUpperCase()}`, () =>
      cache.getMany(records.keys(), { transport }),
    );
    assert.deepEqual(found, records, `only ${found.size} of ${RECORDS} records came back as written`);
  }
  console.log('Every record came back as it was written.');
}

const given = process.argv.slice(2).join(',');
const cluster = given ? undefined : await startCluster(3, { udp: true });
let cache;
try {
  cache = createClient(given || cluster.addresses, {
    prefix: `tour:${randomUUID().slice(0, 8)}:`,
    ttl: 60,
    timeoutMs: 5000,
  });
  cache.on('warning', ({ message }) => console.warn(`  warning: ${message}`));
  await tour(cache);
} catch (error) {
  console.error(`The tour failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  await cache?.close();
  await cluster?.close();
}
