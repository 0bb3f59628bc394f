// memwire beside the other Node clients, on real memcached. BENCH_ROWS is a pattern that picks rows.

import { writeFileSync } from 'node:fs';
import { drawChart } from './support/chart.js';
import { PEER_NAMES } from './support/clients.js';
import { runContest } from './support/contest.js';
import { printTable, thousands, times } from './support/report.js';
import { ROWS } from './support/rows.js';

const filter = new RegExp(process.env.BENCH_ROWS ?? '');
const results = [];
for (const [title, row] of Object.entries(ROWS).filter(([each]) => filter.test(each))) {
  const entrants = ['memwire', ...PEER_NAMES].map((name) => ({ name, ...row, isPeer: name !== 'memwire' }));
  const all = await runContest(entrants);
  const [[peer, theirs]] = [...all]
    .filter(([name]) => name !== 'memwire')
    .sort(([, a], [, b]) => b.rate - a.rate);
  results.push({ title, peer, theirs, ours: all.get('memwire') });
}

printTable(
  'memwire / the best peer',
  results.map(({ title, peer, ours, theirs }) => {
    const both = (field, digits) => `${ours[field].toFixed(digits)} / ${theirs[field].toFixed(digits)}`;
    return {
      Work: title,
      Ratio: times(ours.rate / theirs.rate),
      'Keys/s': `${thousands(ours.rate)} / ${thousands(theirs.rate)}`,
      'p99 µs': both('p99', 0),
      'CPU µs a call': both('cpu', 1),
      'Best peer': peer,
    };
  }),
);
if (process.env.BENCH_ROWS === undefined && process.env.BENCH_BASELINE === undefined)
  writeFileSync(new URL('../docs/benchmarks.svg', import.meta.url), drawChart(results));
