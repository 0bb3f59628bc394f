// Concurrent callers on three servers that fail at random, checked against a model.
// CHAOS_CALLS=1000000 runs it for longer and prints the counts; SEED picks another run.

import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, it } from 'vitest';
import { client, cluster, keyRange, range } from '../support/fixtures.js';
import { seeded } from '../support/random.js';

const CALLS = Number(process.env.CHAOS_CALLS ?? 20_000);
const SEED = Number(process.env.SEED ?? 1);
const KEYS = keyRange(60, 'value');
const COUNTERS = keyRange(12, 'counter');
const EXPECTED_CODES = ['TIMEOUT', 'CONNECTION', 'SERVER_DOWN', 'REJECTED', 'ABORTED', 'PARTIAL'];

/** Every value says which key and version it is, in every one of its datagrams. */
const valueOf = (key, version) => `${key}#${version};`.repeat(version % 11 === 0 ? 300 : 2);

/** Knows, from the calls made and their outcomes, what a read may return. */
class Model {
  violations = [];
  /** For each key: the last version written, those that failed and so may land at any time, and which are confirmed. */
  #keys = new Map(KEYS.map((key) => [key, { latest: 0, doubtful: new Set(), outcomes: [] }]));
  #counters = new Map(COUNTERS.map((key) => [key, { epoch: 0, last: 0, doubtful: [], results: 0 }]));

  /** `call` gets the new value, and resolves to whether the write is confirmed. */
  write(key, call) {
    const state = this.#keys.get(key);
    const version = ++state.latest;
    const outcome = call(valueOf(key, version)).then(
      (isConfirmed) => (isConfirmed ? version : void state.doubtful.add(version)),
      (error) => void (error.mayHaveBeenApplied === false || state.doubtful.add(version)),
    );
    state.outcomes = [...state.outcomes.slice(-20), outcome];
  }

  /** Call this as the read is made. The function it gives checks the result. */
  expectRead(key, { isOrdered }) {
    const state = this.#keys.get(key);
    const { latest, outcomes } = state;
    return async (value) => {
      if (value === undefined) return;
      const version = Number(/#(\d+);/.exec(value)?.[1]);
      if (value !== valueOf(key, version) || version > state.latest)
        return this.#report(`${key} gave a wrong value: ${value}`);
      if (!isOrdered) return;
      if (version > latest)
        this.#report(`${key} gave version ${version}, written after the read of ${latest}`);
      const confirmed = Math.max(0, ...(await Promise.all(outcomes)).filter(Boolean));
      if (version < confirmed && !state.doubtful.has(version))
        this.#report(`${key} gave version ${version} after ${confirmed}`);
    };
  }

  /** While a counter's server lives, each result must pass the one before by 1, plus at most the calls in doubt. */
  count(key, call, epochOf) {
    const state = this.#counters.get(key);
    const epochAtCall = epochOf();
    const outcome = call().then(
      (result) => ({ result, epoch: epochAtCall === epochOf() ? epochAtCall : NaN }),
      (error) => ({ error }),
    );
    // Outcomes are judged in call order; an abort or a timeout can settle ahead of its turn.
    return (state.judged = Promise.all([outcome, state.judged]).then(([{ result, epoch, error }]) => {
      if (error?.mayHaveBeenApplied) state.doubtful.push(state.results);
      if (error) return;
      const surplus = result - state.last - 1;
      if (epoch === state.epoch && (surplus < 0 || surplus > state.doubtful.length))
        this.#report(`${key} gave ${result} after ${state.last}`);
      // A call in doubt can land a little late. Forgetting it after that keeps the bound tight.
      const doubtful = state.doubtful
        .slice(epoch === state.epoch ? surplus : 0)
        .filter((since) => state.results - since < 50);
      Object.assign(state, { epoch, last: result, doubtful, results: state.results + 1 });
    }));
  }

  #report(violation) {
    if (this.violations.length < 10) this.violations.push(violation);
  }
}

function randomFault({ faults }, { pick, below }) {
  return pick([
    () => faults.delay(below(250), { count: 1 }),
    () => faults.stall({ count: 1 }),
    () => faults.cut({ afterBytes: below(60), reset: pick([true, false]), count: 1 + below(3) }),
    () => faults.cut({ command: 'incr', count: 1 }),
    () => faults.split({ bytes: 200 + below(500), count: 5 }),
    () =>
      faults.error(pick(['SERVER_ERROR busy', 'CLIENT_ERROR bad', 'ERROR']), { probability: 0.2, count: 10 }),
    () => faults.lose({ probability: 0.2 }),
    () => faults.repeat({ probability: 0.3 }),
    () => faults.reorder({ probability: 0.3 }),
  ])();
}

function heapMegabytes() {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return process.memoryUsage().heapUsed / 2 ** 20;
}

it.each([
  [1, 'packed'],
  [4, 'per-item'],
])(
  'keeps its promises with a pool of %i and %s UDP',
  { timeout: 60_000 + CALLS },
  async (max, udpFraming) => {
    const { servers, addresses } = await cluster(3, { udp: true, udpFraming });
    const cache = client(addresses, { timeoutMs: 120, pool: { max } });
    const model = new Model();
    const counts = { calls: 0, settled: 0, faults: 0, restarts: 0 };
    const epochs = new Map(addresses.map((address) => [address, 1]));
    let heapAtTenth;

    const track = (promise) => {
      counts.calls++;
      promise.then(
        () => counts.settled++,
        ({ code }) => {
          counts.settled++;
          counts[code] = (counts[code] ?? 0) + 1;
          if (!EXPECTED_CODES.includes(code)) model.violations.push(`a call failed with ${code}`);
        },
      );
      return promise;
    };

    function randomCall(random) {
      const { pick, chance } = random;
      const key = pick(KEYS);
      const options = chance(0.01) ? { signal: AbortSignal.timeout(1) } : undefined;
      const readMany = async (transport) => {
        const checks = new Map(
          range(6)
            .map(() => pick(KEYS))
            .map((each) => [each, model.expectRead(each, { isOrdered: transport === 'tcp' })]),
        );
        const found = await track(cache.getMany(checks.keys(), { ...options, transport })).catch(
          (error) => error.succeeded ?? new Map(),
        );
        for (const [each, value] of found) await checks.get(each)(value);
      };
      const read = () => {
        const check = model.expectRead(key, { isOrdered: true });
        return track(cache.get(key, options)).then(check);
      };
      const counter = pick(COUNTERS);
      return pick([
        read,
        read,
        read,
        () => readMany(pick(['tcp', 'tcp', 'udp'])),
        () => model.write(key, (value) => track(cache.set(key, value, options))),
        () => model.write(key, (value) => track(cache.setMany([[key, value]], options))),
        () => model.write(key, (value) => track(cache.set(key, value, { noreply: true }))),
        () =>
          model.count(
            counter,
            () => track(cache.incr(counter, 1, { ...options, initial: 1 })),
            () => epochs.get(cache.serverFor(counter)),
          ),
      ])();
    }

    async function caller(random) {
      while (counts.calls < CALLS / 2) {
        await Promise.allSettled(range(1 + random.below(6)).map(() => randomCall(random)));
        // Calls to a server that is down fail without a turn of the event loop.
        if (random.chance(0.1)) await sleep(1);
        if (counts.calls > CALLS / 20) heapAtTenth ??= heapMegabytes();
      }
    }

    async function saboteur(random) {
      for (let nextAt = 0; counts.calls < CALLS / 2; await sleep(2)) {
        if (counts.calls < nextAt) continue;
        nextAt = counts.calls + 200;
        const server = random.pick(servers);
        if (random.chance(0.05)) {
          counts.restarts++;
          epochs.set(server.address, NaN);
          await server.stop();
          await sleep(random.below(30));
          await server.start();
          epochs.set(server.address, 1 + counts.restarts);
        } else {
          counts.faults++;
          const fault = randomFault(server, random);
          setTimeout(() => fault.remove(), random.below(200));
        }
      }
    }

    await Promise.all([saboteur(seeded(SEED)), ...range(30).map((i) => caller(seeded(SEED * 100 + i)))]);
    await cache.close();
    if (process.env.CHAOS_CALLS)
      console.log(
        counts,
        `heap growth after the first tenth: ${(heapMegabytes() - heapAtTenth).toFixed(1)} MB`,
      );
    expect(model.violations).toEqual([]);
    expect(counts.settled).toBe(counts.calls);
    expect(counts.faults).toBeGreaterThan(10);
  },
);
