// memwire beside the other Node clients, on real memcached.

import { writeFileSync } from 'node:fs';
import { drawChart } from './support/chart.js';
import { PEER_NAMES } from './support/clients.js';
import { runContest } from './support/contest.js';
import { printTable, thousands, times } from './support/report.js';
import { ROWS } from './support/rows.js';

const filter = new RegExp(process.env.BENCH_ROWS ?? '');
const results = [];
for (const [title, row] of Object.entries(ROWS).filter(([each]) => filter.test(each))) {
  const names = ['memwire', ...(row.peers ?? PEER_NAMES), ...(row.callers === 1 ? ['bare socket'] : [])];
  const all = await runContest(names.map((name) => ({ name, ...row })));
  const [[peer, theirs]] = [...all]
    .filter(([name]) => PEER_NAMES.includes(name))
    .sort(([, a], [, b]) => b.rate - a.rate);
  results.push({ title, all, peer, theirs, ours: all.get('memwire') });
}

printTable(
  'Keys per second',
  results.map(({ title, all, ours, theirs }) => ({
    Work: title,
    ...Object.fromEntries(
      ['memwire', ...PEER_NAMES, 'bare socket'].map((name) => [
        name,
        all.has(name) ? thousands(all.get(name).rate) : '',
      ]),
    ),
    'To the best peer': times(ours.rate / theirs.rate),
  })),
);
printTable(
  'Latency and cost: memwire / the best peer',
  results.map(({ title, peer, ours, theirs }) => {
    const both = (field, digits) => `${ours[field].toFixed(digits)} / ${theirs[field].toFixed(digits)}`;
    return {
      Work: title,
      'Best peer': peer,
      'p50 µs': both('p50', 0),
      'p99 µs': both('p99', 0),
      'CPU µs a call': both('cpu', 1),
      'Peak MB': both('peakMb', 0),
    };
  }),
);
if (process.env.BENCH_ROWS === undefined)
  writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), drawChart(results));
