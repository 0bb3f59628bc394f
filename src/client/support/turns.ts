import { clearTimeout, setTimeout } from './timers.js';

/** Runs work on the same key one piece at a time, in the order asked. */
export class Turns {
  readonly #endOfLastTurn = new Map<string, Promise<void>>();

  /** Work that hangs holds up the next for at most `maxTurnMs`. */
  async take<T>(key: string, work: () => Promise<T>, maxTurnMs: number): Promise<T> {
    const previous = this.#endOfLastTurn.get(key);
    let endTurn!: () => void;
    const ended = new Promise<void>((resolve) => (endTurn = resolve));
    this.#endOfLastTurn.set(key, ended);
    void ended.then(() => this.#endOfLastTurn.get(key) === ended && this.#endOfLastTurn.delete(key));

    if (previous !== undefined) await previous;
    const timer = setTimeout(endTurn, maxTurnMs);
    try {
      return await work();
    } finally {
      clearTimeout(timer);
      endTurn();
    }
  }
}
