import { MemcachedError } from '../model/errors.js';

/** Waits for the parts of a call over many keys or servers, and keeps their failures. */
export class Gathering {
  readonly failures = new Map<string, MemcachedError>();
  readonly finished: Promise<void>;
  /** Starts at one, for the caller, so that parts that fail at once don't finish the call early. */
  #openParts = 1;
  #finish!: () => void;

  constructor() {
    this.finished = new Promise((resolve) => (this.#finish = resolve));
  }

  beginPart(): void {
    this.#openParts++;
  }

  include(part: Promise<unknown> | undefined): void {
    if (part === undefined) return;
    this.beginPart();
    void part.then(this.endPart);
  }

  readonly endPart = (): void => {
    if (--this.#openParts === 0) this.#finish();
  };

  /** Returns `succeeded` if nothing failed. Throws the plain error if everything did, and `PARTIAL` otherwise. */
  conclude<T extends Map<string, unknown> | number>(
    succeeded: T,
    total: number,
    unit: 'keys' | 'servers',
  ): T {
    const errors = [...this.failures.values()];
    const [first] = errors;
    if (first === undefined) return succeeded;
    const abort = errors.find(({ code }) => code === 'ABORTED');
    const mayHaveBeenApplied =
      first.mayHaveBeenApplied === undefined ? undefined : errors.some((error) => error.mayHaveBeenApplied);
    if (errors.length === total) throw abort ?? errors.find((error) => error.mayHaveBeenApplied) ?? first;
    const details = { succeeded, failed: this.failures, cause: first };
    if (abort === undefined) {
      const message = `${errors.length} of ${total} ${unit} failed; the first: ${first.message}`;
      throw new MemcachedError('PARTIAL', message, { ...details, mayHaveBeenApplied });
    }
    // Some of the writes have succeeded, whatever became of the rest.
    const isWrite = mayHaveBeenApplied !== undefined;
    const message = `the call was aborted with ${errors.length} of ${total} ${unit} unfinished`;
    throw new MemcachedError('ABORTED', message, {
      ...details,
      cause: abort.cause,
      mayHaveBeenApplied: isWrite || undefined,
    });
  }
}
