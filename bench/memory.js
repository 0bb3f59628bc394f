// Writes ten times the memory limit to the bundled server: is the time per write flat, and its memory bounded?

import { readFileSync } from 'node:fs';
import { createClient } from 'memwire';
import { printTable } from './support/report.js';
import { startBundled } from './support/servers.js';

const MIB = 2 ** 20;
const BATCH_BYTES = 200_000;
const SHAPES = {
  '100 B': [100],
  // Spread evenly over the logarithm, from 10 B to 100 kB, in a scrambled order.
  mixed: Array.from({ length: 997 }, (_, i) => Math.round(10 ** (1 + (4 * ((i * 389) % 997)) / 996))),
};

const peakResidentMb = (pid) =>
  Math.round(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);

async function measure(memoryMb, shape) {
  const server = await startBundled({ args: ['-m', `${memoryMb}`] });
  const cache = createClient(server.address, { timeoutMs: 60_000 });
  const values = SHAPES[shape].map((size) => 'x'.repeat(size));
  const microseconds = [];
  let written = 0;
  try {
    for (let pass = 0; pass < 10; pass++) {
      const [start, writtenBefore] = [performance.now(), written];
      let previous;
      for (let bytes = 0; bytes < memoryMb * MIB;) {
        const batch = [];
        for (const end = bytes + BATCH_BYTES; bytes < end; written++) {
          batch.push([`key:${written}`, values[written % values.length]]);
          bytes += values[written % values.length].length;
        }
        // Two batches in flight keep the server busy.
        const current = cache.setMany(batch);
        await previous;
        previous = current;
      }
      await previous;
      microseconds.push((((performance.now() - start) * 1000) / (written - writtenBefore)).toFixed(2));
    }
    const [{ evictions }] = (await cache.stats()).values();
    return {
      Limit: `${memoryMb} MB`,
      Values: shape,
      Writes: written.toLocaleString('en'),
      Evictions: evictions.toLocaleString('en'),
      'µs per write: tenth 1, 2, 5, 10': [0, 1, 4, 9].map((pass) => microseconds[pass]).join(', '),
      'Peak resident': `${peakResidentMb(server.pid)} MB`,
      Allowed: `${2 * memoryMb + 100} MB`,
    };
  } finally {
    await cache.close();
    await server.close();
  }
}

const rows = [];
for (const memoryMb of [64, 640]) {
  for (const shape of Object.keys(SHAPES)) rows.push(await measure(memoryMb, shape));
}
printTable('The bundled server, written ten times over', rows);
