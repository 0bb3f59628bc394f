import type { Calls } from '../calls/calls.js';
import { Kinds } from '../calls/kinds.js';
import type { Operation } from '../model/operations.js';
import type { Decode } from '../values/codec.js';

/** Sends the steps of `getOrSet`. They all go where its key goes, so they stay in order and fail together. */
export class KeyHandle {
  readonly calls: Calls;
  readonly callerKey: string;
  readonly wireKey: string;
  readonly #timeoutMs: number;

  constructor(
    calls: Calls,
    { key, wireKey, timeoutMs }: { key: string; wireKey: string; timeoutMs: number },
  ) {
    this.calls = calls;
    this.callerKey = key;
    this.wireKey = wireKey;
    this.#timeoutMs = timeoutMs;
  }

  send<T>(operation: Operation, decode?: Decode): Promise<T> {
    const kind = decode ? Kinds.readStep : Kinds.writeStep;
    return this.calls.onKey(kind, this.callerKey, { timeoutMs: this.#timeoutMs }, (call) =>
      call.send(operation, decode),
    );
  }
}
