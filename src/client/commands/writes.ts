import {
  DELETED,
  EXISTS,
  NO_MEMORY_TO_STORE,
  NOT_FOUND,
  NOT_STORED,
  STORED,
  TOO_LARGE,
  TOUCHED,
} from '../../shared/text/replies.js';
import type { Payload, RequestWriter } from '../../shared/text/request-writer.js';
import type { StorageVerb } from '../../shared/text/requests.js';
import type { Command, Outcome, Progress } from './command.js';

/** The result that each possible reply line stands for. */
export type Results = ReadonlyMap<string, unknown>;

export function results(byLine: Record<string, unknown>): Results {
  return new Map(Object.entries(byLine));
}

const STORAGE_RESULTS = results({ [STORED]: true, [NOT_STORED]: false });
const CAS_RESULTS = results({ [STORED]: 'stored', [EXISTS]: 'exists', [NOT_FOUND]: 'not_found' });
const DELETE_RESULTS = results({ [DELETED]: true, [NOT_FOUND]: false });
const TOUCH_RESULTS = results({ [TOUCHED]: true, [NOT_FOUND]: false });

function settleByLine(expected: Results, line: string, outcome: Outcome): Progress {
  const result = expected.get(line);
  if (result === undefined && !expected.has(line)) return 'unfit';
  outcome.succeed(result);
  return 'complete';
}

/** `set`, `add`, `replace`, `append`, `prepend` and `cas`. */
export class Store implements Command {
  readonly effect: Command['effect'];
  readonly key: string;
  readonly hasData = true;
  payload: Payload | undefined;
  readonly #verb: StorageVerb;
  readonly #exptime: number;
  readonly #cas: bigint | undefined;

  constructor(verb: StorageVerb, key: string, payload: Payload, exptime: number, cas?: bigint) {
    this.effect = verb === 'set' ? 'repeatable' : 'once';
    this.key = key;
    this.payload = payload;
    this.#verb = verb;
    this.#exptime = exptime;
    this.#cas = cas;
  }

  get isWholeValue(): boolean {
    return this.#verb !== 'append' && this.#verb !== 'prepend';
  }

  write(out: RequestWriter, noreply: boolean): boolean {
    out.storage(this.#verb, this.key, this.payload!, this.#exptime, this.#cas, noreply);
    return false;
  }

  onLine(line: string, outcome: Outcome): Progress {
    return settleByLine(this.#verb === 'cas' ? CAS_RESULTS : STORAGE_RESULTS, line, outcome);
  }

  explain(errorLine: string): string | undefined {
    const removesOld = this.#verb === 'set' && (errorLine === TOO_LARGE || errorLine === NO_MEMORY_TO_STORE);
    return removesOld ? `the server answered: ${errorLine}; it has removed the old value` : undefined;
  }

  release(): void {
    this.payload = undefined;
  }
}

/** A write that is one line, answered by one of a few known lines. */
export class LineCommand implements Command {
  readonly effect: Command['effect'];
  readonly key: string;
  readonly #words: readonly string[];
  readonly #results: Results;

  constructor(effect: Command['effect'], key: string, words: readonly string[], expected: Results) {
    this.effect = effect;
    this.key = key;
    this.#words = words;
    this.#results = expected;
  }

  write(out: RequestWriter, noreply: boolean): boolean {
    out.command(this.#words[0]!, this.#words.slice(1), noreply);
    return false;
  }

  onLine(line: string, outcome: Outcome): Progress {
    return settleByLine(this.#results, line, outcome);
  }
}

export function touch(key: string, exptime: number): Command {
  return new LineCommand('repeatable', key, ['touch', key, `${exptime}`], TOUCH_RESULTS);
}

export function remove(key: string, holdExptime = 0): Command {
  return holdExptime > 0
    ? new DeleteWithHold(key, holdExptime)
    : new LineCommand('repeatable', key, ['delete', key], DELETE_RESULTS);
}

class DeleteWithHold extends LineCommand {
  constructor(key: string, holdExptime: number) {
    super('repeatable', key, ['delete', key, `${holdExptime}`], DELETE_RESULTS);
  }

  explain(errorLine: string): string | undefined {
    if (!errorLine.startsWith('CLIENT_ERROR')) return undefined;
    return `the server refuses a delete with a hold time, which only memcached 1.2 supports: ${errorLine}`;
  }
}
