// One client on one workload, in a process of its own. It runs a round for each message from the parent.

import { openClient } from './clients.js';
import { WORKLOADS } from './workloads.js';

/** Reading the clock costs a tenth of a fast call, so only some calls are timed. */
const TIMED_ONE_IN = 7;

const { client: name, options, addresses, workload, callers, ...parameters } = JSON.parse(process.argv[2]);
const client = await openClient(name, addresses, options);
const step =
  client &&
  (await WORKLOADS[workload](client, parameters, client.set ? client : openClient('memwire', addresses)));

async function runRound(ms) {
  const latencies = [];
  const [start, cpuAtStart] = [performance.now(), process.cpuUsage()];
  let [calls, keys, isOver] = [0, 0, false];
  async function caller() {
    while (!isOver) {
      const before = calls++ % TIMED_ONE_IN === 0 || parameters.size > 100 ? performance.now() : undefined;
      const handled = await step();
      keys += handled;
      if (before === undefined) continue;
      const after = performance.now();
      latencies.push(after - before);
      isOver ||= after - start > ms;
    }
  }
  await Promise.all(Array.from({ length: callers }, caller));
  await step.confirm?.();
  const { user, system } = process.cpuUsage(cpuAtStart);
  latencies.sort((a, b) => a - b);
  const [p50, p99] = [0.5, 0.99].map((share) => 1000 * latencies[Math.floor(latencies.length * share)]);
  const rate = (1000 * keys) / (parameters.isByCpu ? (user + system) / 1000 : performance.now() - start);
  return { rate, p50, p99, cpu: (user + system) / calls };
}

process.on('message', async (ms) => process.send(await runRound(ms)));
process.on('disconnect', () => process.exit());
process.send({ isSupported: step !== undefined });
