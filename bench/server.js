// The bundled server beside memcached with one thread, driven by memwire and by memcaslap.

import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { runContest } from './support/contest.js';
import { median, printTable, thousands, times } from './support/report.js';
import { ROWS } from './support/rows.js';
import { startBundled, startMemcached } from './support/servers.js';

const SERVERS = { bundled: startBundled, memcached: startMemcached };
const rowOf = (title, ours, theirs) => ({
  Work: title,
  Bundled: thousands(ours),
  memcached: thousands(theirs),
  Ratio: times(ours / theirs),
});

async function runMemcaslap() {
  const servers = [await startBundled(), await startMemcached()];
  const rates = [[], []];
  try {
    // The first round is the warm-up.
    for (let round = 0; round < 4; round++) {
      for (const [i, { address }] of servers.entries()) {
        const { stdout } = await promisify(execFile)(
          'memcaslap',
          ['-s', address, '-T', '1', '-c', '16', '-X', '100', '-t', '2s'],
          { timeout: 30_000 },
        );
        rates[i].push(Number(/Run time.*TPS: (\d+)/.exec(stdout)[1]));
      }
    }
  } finally {
    await Promise.all(servers.map((server) => server.close()));
  }
  return rates.map((each) => median(each.slice(1)));
}

const filter = new RegExp(process.env.BENCH_ROWS ?? '');
const rows = [];
for (const title of [
  'get, 100 callers in lock step',
  'set, 100 callers in lock step',
  'getMany of 100',
  'get, one caller',
].filter((each) => filter.test(each))) {
  const results = await runContest(
    Object.entries(SERVERS).map(([name, start]) => ({ name, start, client: 'memwire', ...ROWS[title] })),
  );
  rows.push(rowOf(title, results.get('bundled').rate, results.get('memcached').rate));
}
if (filter.test('memcaslap')) rows.push(rowOf('memcaslap, 16 connections', ...(await runMemcaslap())));
printTable('The bundled server, in keys per second', rows);
