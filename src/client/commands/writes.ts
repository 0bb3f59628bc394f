import * as Op from '../model/operations.js';
import { type Command, plain } from './command.js';

/** `set`, `add`, `replace`, `append`, `prepend` and `cas`. */
export class Store implements Command {
  readonly effect: Command['effect'];
  readonly key: string;
  payload: Op.Payload | undefined;
  readonly #mode: Op.StoreMode;
  readonly #exptime: number;
  readonly #cas: bigint | undefined;

  constructor(mode: Op.StoreMode, key: string, payload: Op.Payload, exptime: number, cas?: bigint) {
    this.effect = mode === 'set' ? 'repeatable' : 'once';
    this.key = key;
    this.payload = payload;
    this.#mode = mode;
    this.#exptime = exptime;
    this.#cas = cas;
  }

  get operation(): Op.Operation {
    return Op.store(this.#mode, this.key, this.payload!, this.#exptime, this.#cas);
  }

  get isWholeValue(): boolean {
    return this.#mode !== 'append' && this.#mode !== 'prepend';
  }

  release(): void {
    this.payload = undefined;
  }
}

export function touch(key: string, exptime: number): Command {
  return plain({ kind: 'touch', key, exptime });
}

export function remove(key: string, holdExptime = 0): Command {
  return plain(Op.remove(key, holdExptime));
}
