import type { ValueView } from '../../shared/text/reply-parser.js';
import type { Operation, StoredValue } from '../model/operations.js';
import { type Problem, reasonOf } from '../model/errors.js';
import type { Decode } from '../values/codec.js';
import type { Command, Outcome } from './command.js';

export function undecodable(cause: unknown): Problem {
  return { code: 'DECODE', reason: `the value can't be read: ${reasonOf(cause)}`, cause };
}

/** Reads one key. Neighbouring reads share a line, and each still gets its own value and its own errors. */
export class Get implements Command {
  readonly effect: Command['effect'];
  readonly key: string;
  readonly operation: Operation;
  readonly #decode: Decode;

  constructor(verb: 'get' | 'gets', key: string, decode: Decode, exptime?: number) {
    this.effect = exptime === undefined ? 'read' : 'repeatable';
    this.key = key;
    this.operation =
      exptime === undefined
        ? { kind: 'get', key, withCas: verb === 'gets' }
        : { kind: 'getAndTouch', key, exptime };
    this.#decode = decode;
  }

  onKey(_index: number, found: StoredValue | undefined, outcome: Outcome): void {
    try {
      const decoded = outcome.isSettled || found === undefined ? undefined : this.#decode(found, outcome);
      if (decoded instanceof Promise) settleLater(decoded, outcome);
      else outcome.resolve(decoded);
    } catch (cause) {
      outcome.fail(undecodable(cause));
    }
  }
}

function settleLater(decoding: Promise<unknown>, outcome: Outcome): void {
  outcome.awaitDecoding();
  decoding.then(
    (value) => outcome.resolve(value),
    (cause) => outcome.fail(undecodable(cause)),
  );
}

/** Takes a hit. If its value is still being decoded, gives a promise that never rejects. */
type OnHit = (index: number, value: StoredValue, outcome: Outcome) => Promise<unknown> | undefined;

/** Reads a line's worth of a bulk call's keys, and hands over each hit as it arrives. */
export class GetBatch implements Command {
  readonly effect = 'read';
  readonly key = '';
  readonly keys: readonly string[];
  readonly operation: Operation;
  readonly #onHit: OnHit;
  readonly #onFailed: (index: number, problem: Problem) => void;
  #decodings: Promise<unknown>[] | undefined;
  #left = 0;

  constructor(
    verb: 'get' | 'gets',
    keys: readonly string[],
    onHit: OnHit,
    onFailed: (index: number, problem: Problem) => void,
  ) {
    this.keys = keys;
    this.operation = { kind: 'getMany', keys, withCas: verb === 'gets' };
    this.#onHit = onHit;
    this.#onFailed = onFailed;
  }

  onSent(): void {
    this.#left = this.keys.length;
  }

  onKey(index: number, found: StoredValue | undefined, outcome: Outcome): void {
    const decoding =
      outcome.isSettled || found === undefined ? undefined : this.#onHit(index, found, outcome);
    if (decoding !== undefined) (this.#decodings ??= []).push(decoding);
    if (--this.#left > 0) return;
    if (this.#decodings === undefined) outcome.resolve(undefined);
    else settleLater(Promise.all(this.#decodings), outcome);
  }

  onKeyFailed(index: number, problem: Problem, outcome: Outcome): void {
    if (!outcome.isSettled) this.#onFailed(index, problem);
    this.onKey(index, undefined, outcome);
  }
}

/** The index of a value's key, or -1. Values nearly always come in the order asked, so `likely` is tried first. */
export function findKey(keys: readonly string[], value: ValueView, likely: number): number {
  for (let i = likely; i < keys.length; i++) if (value.hasKey(keys[i]!)) return i;
  for (let i = 0; i < likely; i++) if (value.hasKey(keys[i]!)) return i;
  return -1;
}
