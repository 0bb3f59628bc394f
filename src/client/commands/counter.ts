import { type Operation, type Payload, store } from '../model/operations.js';
import type { Command, Outcome } from './command.js';

type CounterVerb = 'incr' | 'decr';

/** What a missing counter is created with. */
export interface Seed {
  readonly value: number | bigint;
  readonly payload: Payload;
  readonly exptime: number;
}

/**
 * `incr` or `decr`. With a seed, a miss goes on to `add`; if another client's `add` came first, it
 * goes back to counting. So every call counts exactly once, whoever creates the counter.
 */
export class Count implements Command {
  readonly effect = 'once';
  readonly key: string;
  readonly hasSteps: boolean;
  readonly #verb: CounterVerb;
  readonly #delta: number | bigint;
  readonly #seed: Seed | undefined;
  #isAdding = false;

  constructor(verb: CounterVerb, key: string, delta: number | bigint, seed: Seed | undefined) {
    this.key = key;
    this.hasSteps = seed !== undefined;
    this.#verb = verb;
    this.#delta = delta;
    this.#seed = seed;
  }

  get operation(): Operation {
    return this.#isAdding
      ? store('add', this.key, this.#seed!.payload, this.#seed!.exptime)
      : { kind: 'count', key: this.key, direction: this.#verb, delta: this.#delta };
  }

  onResult(result: unknown, outcome: Outcome): void {
    if (typeof result === 'bigint') return this.#report(result, outcome);
    if (this.#seed === undefined) return outcome.resolve(undefined);
    if (result === true) return this.#report(BigInt(this.#seed.value), outcome);
    this.#isAdding = !this.#isAdding;
    outcome.continue();
  }

  #report(count: bigint, outcome: Outcome): void {
    if (typeof this.#delta === 'bigint') outcome.resolve(count);
    else if (count <= Number.MAX_SAFE_INTEGER) outcome.resolve(Number(count));
    else
      outcome.fail({
        code: 'DECODE',
        reason: `the counter is now ${count}, which a number would round; count by a bigint`,
      });
  }
}
