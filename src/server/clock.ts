import { now, unixNow } from '../shared/timers.js';

/**
 * A server's time, in whole Unix seconds. Its seconds begin when it is made, so a test that takes
 * less than one sees no time pass but what it advances.
 */
export class Clock {
  /** As of the last `update`. */
  now: number;
  readonly startedAt: number;
  readonly #originMs = now();
  #advanced = 0;

  constructor() {
    this.now = this.startedAt = Math.floor(unixNow());
  }

  get preciseNow(): number {
    return this.startedAt + (now() - this.#originMs) / 1000 + this.#advanced;
  }

  update(): void {
    this.now = Math.floor(this.preciseNow);
  }

  advance(seconds: number): void {
    this.#advanced += seconds;
    this.update();
  }
}
