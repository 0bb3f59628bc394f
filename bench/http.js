// An HTTP service with five cache reads a request, loaded by wrk from another process.

import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { median, printTable, thousands } from './support/report.js';
import { startMemcached } from './support/servers.js';

const NAMES = ['no cache', 'memwire', 'memcache', 'memcache-client', 'memjs'];
const ROUNDS = 4;

const closers = [];
try {
  const services = [];
  for (const name of NAMES) {
    const memcached = await startMemcached();
    const child = fork(new URL('support/http-worker.js', import.meta.url), [name, memcached.address], {
      execArgv: ['--no-deprecation'],
    });
    closers.push(() => child.kill(), memcached.close);
    const [port] = await once(child, 'message');
    const readCounts = async () => (child.send('counts'), (await once(child, 'message'))[0]);
    services.push({ name, port, readCounts, rounds: [] });
  }
  // The first round is the warm-up.
  for (let round = 0; round <= ROUNDS; round++) {
    for (const { port, readCounts, rounds } of services) {
      await readCounts();
      const { stdout } = await promisify(execFile)('wrk', [
        '-t1',
        '-c50',
        '-d1s',
        `http://127.0.0.1:${port}/`,
      ]);
      if (/Non-2xx|Socket errors/.test(stdout)) throw new Error(stdout);
      const { cpu, requests } = await readCounts();
      if (round > 0)
        rounds.push({ rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]), cpu: cpu / requests });
    }
  }
  printTable(
    'An HTTP service with five reads a request',
    services.map(({ name, rounds }) => ({
      Cache: name,
      'Requests/s': thousands(median(rounds.map(({ rate }) => rate))),
      'CPU µs a request': median(rounds.map(({ cpu }) => cpu)).toFixed(0),
    })),
  );
} finally {
  for (const close of closers) await close();
}
