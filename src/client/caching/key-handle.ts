import type { Dispatcher } from '../calls/dispatcher.js';
import type { Command } from '../commands/command.js';
import { Request, type Terms } from '../request.js';

/** Sends the steps of a longer call. They all go where its key goes, so they stay in order and fail together. */
export class KeyHandle {
  readonly dispatcher: Dispatcher;
  readonly callerKey: string;
  readonly wireKey: string;
  readonly #terms: Terms;

  constructor(dispatcher: Dispatcher, callerKey: string, terms: Terms) {
    this.dispatcher = dispatcher;
    this.callerKey = callerKey;
    this.wireKey = dispatcher.keys.toWire(callerKey);
    this.#terms = terms;
  }

  /** For work that other callers share, which one caller's abort mustn't end. */
  withoutSignal(): KeyHandle {
    return new KeyHandle(this.dispatcher, this.callerKey, { ...this.#terms, signal: undefined });
  }

  send<T>(command: Command): Promise<T> {
    return new Promise((resolve, reject) => {
      this.dispatcher.submit(
        new Request(command, this.callerKey, this.#terms, resolve, reject),
        this.wireKey,
      );
    });
  }
}
