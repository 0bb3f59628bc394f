// Runs several entrants in interleaved rounds, so that a change in the machine's speed hits them alike.

import { fork } from 'node:child_process';
import { median } from './report.js';
import { startMemcached } from './servers.js';

/** Two processes with the same code can differ by a third for life, so each entrant is started several times. */
const STARTS = Number(process.env.BENCH_STARTS ?? 3);
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 4);
const ROUND_MS = Number(process.env.BENCH_ROUND_MS ?? 200);
const WARM_UP_MS = 600;
/** A peer that is slower than this share of the best is not started again. */
const CONTENDER_SHARE = 0.7;
const PATIENCE_MS = 60_000;

/** Starts a worker. Its `ask` gives the next reply, and fails if the worker dies or hangs. */
function startWorker(job) {
  const child = fork(new URL('worker.js', import.meta.url), [JSON.stringify(job)], {
    execArgv: ['--no-deprecation', ...(process.env.BENCH_PROFILE ? ['--cpu-prof'] : [])],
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

/** Gives each entrant's medians, by name. */
export async function runContest(entrants) {
  const rounds = new Map();
  const mediansOf = (all) =>
    Object.fromEntries(Object.keys(all[0]).map((field) => [field, median(all.map((each) => each[field]))]));
  const rateOf = ({ name }) => (rounds.has(name) ? mediansOf(rounds.get(name)).rate : 0);
  for (let start = 0, left = entrants; start < STARTS; start++) {
    await runRounds(left, (name, round) => rounds.set(name, [...(rounds.get(name) ?? []), round]));
    const best = Math.max(...left.filter(({ isPeer }) => isPeer).map(rateOf));
    left = left.filter((entrant) => !entrant.isPeer || rateOf(entrant) >= best * CONTENDER_SHARE);
  }
  return new Map([...rounds].map(([name, all]) => [name, mediansOf(all)]));
}

/** An entrant has servers of its own, since clients' formats differ. */
async function runRounds(entrants, record) {
  const resources = [];
  try {
    const running = new Map();
    for (const {
      name,
      servers = 1,
      start = startMemcached,
      serverOptions,
      warmUpMs = WARM_UP_MS,
      ...job
    } of entrants) {
      const fleet = await Promise.all(Array.from({ length: servers }, () => start(serverOptions)));
      const worker = startWorker({ client: name, ...job, addresses: fleet.map(({ address }) => address) });
      resources.unshift(worker, ...fleet);
      if (!(await worker.ask()).isSupported) continue;
      await worker.ask(warmUpMs);
      running.set(name, worker);
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const [name, worker] of running) record(name, await worker.ask(ROUND_MS));
    }
  } finally {
    for (const resource of resources) await resource.close();
  }
}
