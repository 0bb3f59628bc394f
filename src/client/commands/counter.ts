import { NOT_FOUND, NOT_STORED, STORED } from '../../shared/text/replies.js';
import type { Payload, RequestWriter } from '../../shared/text/request-writer.js';
import type { CounterVerb } from '../../shared/text/requests.js';
import type { Command, Outcome, Progress } from './command.js';

/** memcached 1.2 may pad the number with spaces. */
const COUNT = /^\d{1,20} *$/;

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

  get hasData(): boolean {
    return this.#isAdding;
  }

  write(out: RequestWriter, noreply: boolean): boolean {
    if (this.#isAdding)
      out.storage('add', this.key, this.#seed!.payload, this.#seed!.exptime, undefined, false);
    else out.command(this.#verb, [this.key, `${this.#delta}`], noreply);
    return false;
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (this.#isAdding ? line === STORED : COUNT.test(line)) {
      this.#report(BigInt(this.#isAdding ? this.#seed!.value : line), outcome);
    } else if (line !== (this.#isAdding ? NOT_STORED : NOT_FOUND)) {
      return 'unfit';
    } else if (this.#seed === undefined) {
      outcome.succeed(undefined);
    } else {
      this.#isAdding = !this.#isAdding;
      outcome.continue();
    }
    return 'complete';
  }

  #report(count: bigint, outcome: Outcome): void {
    if (typeof this.#delta === 'bigint') outcome.succeed(count);
    else if (count <= Number.MAX_SAFE_INTEGER) outcome.succeed(Number(count));
    else
      outcome.fail({
        code: 'DECODE',
        reason: `the counter is now ${count}, which a number would round; count by a bigint`,
      });
  }
}
