// Runs several entrants in interleaved rounds, so that a change in the machine's speed hits them alike.

import { fork } from 'node:child_process';
import { median } from './report.js';
import { startMemcached } from './servers.js';

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 15);
const ROUND_MS = Number(process.env.BENCH_ROUND_MS ?? 200);
const WARM_UP_MS = 700;
const PATIENCE_MS = 60_000;

/** Starts a worker. Its `ask` gives the next reply, and fails if the worker dies or hangs. */
export function startWorker(job, execArgv = []) {
  const child = fork(new URL('worker.js', import.meta.url), [JSON.stringify(job)], {
    execArgv: ['--no-deprecation', ...execArgv],
  });
  const exited = new Promise((resolve) => child.on('exit', resolve));
  const ask = async (message) => {
    const watchdog = setTimeout(() => child.kill(), PATIENCE_MS);
    const reply = new Promise((resolve) => child.once('message', resolve));
    if (message !== undefined) child.send(message);
    const result = await Promise.race([reply, exited.then(() => undefined)]);
    clearTimeout(watchdog);
    if (result === undefined) throw new Error(`${job.client} failed on ${job.workload}`);
    return result;
  };
  return { ask, close: () => (child.connected && child.disconnect(), exited) };
}

/** Gives each entrant's medians, by name. An entrant has servers of its own, since clients' formats differ. */
export async function runContest(entrants) {
  const resources = [];
  try {
    const running = [];
    for (const { name, servers = 1, start = startMemcached, serverOptions, ...job } of entrants) {
      const fleet = await Promise.all(Array.from({ length: servers }, () => start(serverOptions)));
      const worker = startWorker(
        { client: name, ...job, addresses: fleet.map(({ address }) => address) },
        process.env.BENCH_PROFILE ? ['--cpu-prof'] : [],
      );
      resources.unshift(worker, ...fleet);
      if (!(await worker.ask()).isSupported) continue;
      await worker.ask(WARM_UP_MS);
      running.push({ name, worker, rounds: [] });
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { worker, rounds } of running) rounds.push(await worker.ask(ROUND_MS));
    }
    const mediansOf = (rounds) =>
      Object.fromEntries(
        Object.keys(rounds[0]).map((field) => [field, median(rounds.map((each) => each[field]))]),
      );
    return new Map(
      running.map(({ name, rounds }) => [name, { ...mediansOf(rounds), peakMb: rounds.at(-1).peakMb }]),
    );
  } finally {
    for (const resource of resources) await resource.close();
  }
}
