import { END } from '../../shared/text/replies.js';
import type { ValueView } from '../../shared/text/reply-parser.js';
import type { RequestWriter } from '../../shared/text/request-writer.js';
import { type Problem, reasonOf } from '../model/errors.js';
import type { Decode } from '../values/codec.js';
import type { Command, Outcome, Progress } from './command.js';

export function undecodable(cause: unknown): Problem {
  return { code: 'DECODE', reason: `the value can't be read: ${reasonOf(cause)}`, cause };
}

/** Reads one key. Neighbouring reads share a line, and each still gets its own value and its own errors. */
export class Get implements Command {
  readonly effect: Command['effect'];
  readonly key: string;
  readonly #verb: 'get' | 'gets';
  readonly #decode: Decode;
  readonly #newExptime: number | undefined;
  #isHit = false;

  constructor(verb: 'get' | 'gets', key: string, decode: Decode, newExptime?: number) {
    this.effect = newExptime === undefined ? 'read' : 'repeatable';
    this.key = key;
    this.#verb = verb;
    this.#decode = decode;
    this.#newExptime = newExptime;
  }

  write(out: RequestWriter): boolean {
    this.#isHit = false;
    if (this.#newExptime === undefined) return out.retrieveOne(this.#verb, this.key);
    out.command('gat', [`${this.#newExptime}`, this.key]);
    return false;
  }

  onValue(value: ValueView, outcome: Outcome): boolean {
    if (this.#isHit || !value.hasKey(this.key)) return false;
    this.#isHit = true;
    outcome.countReads(1, 0);
    try {
      const decoded = outcome.isSettled ? undefined : this.#decode(value, outcome);
      if (decoded instanceof Promise) settleLater(decoded, outcome);
      else outcome.succeed(decoded);
    } catch (cause) {
      outcome.fail(undecodable(cause));
    }
    return true;
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (line !== END) return 'unfit';
    if (!this.#isHit) {
      outcome.countReads(0, 1);
      outcome.succeed(undefined);
    }
    return 'complete';
  }
}

function settleLater(decoding: Promise<unknown>, outcome: Outcome): void {
  outcome.awaitDecoding();
  decoding.then(
    (value) => outcome.succeed(value),
    (cause) => outcome.fail(undecodable(cause)),
  );
}

/** Takes a hit. If its value is still being decoded, gives a promise that never rejects. */
type OnHit = (index: number, value: ValueView, outcome: Outcome) => Promise<unknown> | undefined;

/** Reads a line's worth of a bulk call's keys, and hands over each hit as it arrives. */
export class GetBatch implements Command {
  readonly effect = 'read';
  readonly key = '';
  readonly keys: readonly string[];
  readonly #verb: 'get' | 'gets';
  readonly #onHit: OnHit;
  #decodings: Promise<unknown>[] | undefined;
  #next = 0;
  #hits = 0;

  constructor(verb: 'get' | 'gets', keys: readonly string[], onHit: OnHit) {
    this.keys = keys;
    this.#verb = verb;
    this.#onHit = onHit;
  }

  write(out: RequestWriter): boolean {
    this.#next = this.#hits = 0;
    out.command(this.#verb, this.keys);
    return false;
  }

  onValue(value: ValueView, outcome: Outcome): boolean {
    const index = findKey(this.keys, value, this.#next);
    if (index === -1 || this.#hits === this.keys.length) return false;
    this.#next = index + 1;
    this.#hits++;
    const decoding = outcome.isSettled ? undefined : this.#onHit(index, value, outcome);
    if (decoding !== undefined) (this.#decodings ??= []).push(decoding);
    return true;
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (line !== END) return 'unfit';
    outcome.countReads(this.#hits, this.keys.length - this.#hits);
    if (this.#decodings === undefined) outcome.succeed(undefined);
    else settleLater(Promise.all(this.#decodings), outcome);
    return 'complete';
  }
}

/** The index of a value's key, or -1. Values nearly always come in the order asked, so `likely` is tried first. */
export function findKey(keys: readonly string[], value: ValueView, likely: number): number {
  for (let i = likely; i < keys.length; i++) if (value.hasKey(keys[i]!)) return i;
  for (let i = 0; i < likely; i++) if (value.hasKey(keys[i]!)) return i;
  return -1;
}
