import { type Command, touchesAny } from '../commands/command.js';
import { Queue } from '../support/queue.js';
import { NOT_STARTED, type Request } from '../request.js';

/** The requests of a lane that have not been sent, and which of them may go next. */
export class Backlog {
  readonly #waiting = new Queue<Request>();
  /** Later steps of commands that have begun. They go first. */
  readonly #continuing = new Queue<Request>();
  /** The commands with steps that have begun and not settled, by key. */
  readonly #begun = new Map<string, { readonly requests: Set<Request>; isPastFirstStep: boolean }>();

  get length(): number {
    return this.#waiting.length + this.#continuing.length;
  }

  push(request: Request): void {
    this.#waiting.push(request);
  }

  pushNextStep(request: Request): void {
    this.#continuing.push(request);
    this.#begun.get(request.command.key)!.isPastFirstStep = true;
  }

  /** Puts requests that were sent in vain back in front, in their order. */
  putBack(requests: Request[]): void {
    this.#waiting.replace([...requests, ...this.#waiting.toArray()]);
  }

  /** Gives the requests pushed since the last time their deadlines, and returns the earliest. */
  startClocks(now: number): number {
    let earliest = Infinity;
    for (let index = this.#waiting.length - 1; index >= 0; index--) {
      const request = this.#waiting.at(index)!;
      if (request.deadline !== NOT_STARTED) break;
      request.deadline = Math.ceil(now + request.terms.timeoutMs);
      earliest = Math.min(earliest, request.deadline);
    }
    return earliest;
  }

  /** Takes the next request, unless it has to wait. Nothing overtakes one that waits. */
  next(): Request | undefined {
    while (this.#continuing.length > 0) {
      const request = this.#continuing.shift()!;
      if (!request.isSettled) return request;
    }
    while (this.#waiting.at(0)?.isSettled) this.#waiting.shift();
    const request = this.#waiting.at(0);
    if (request === undefined || request.isHeld || this.#wouldOvertake(request.command)) return undefined;
    if (request.command.hasSteps) this.#begin(request);
    return this.#waiting.shift();
  }

  onSettled(request: Request): void {
    const begun = this.#begun.size > 0 ? this.#begun.get(request.command.key)?.requests : undefined;
    if (begun?.delete(request) && begun.size === 0) this.#begun.delete(request.command.key);
  }

  toArray(): Request[] {
    return [...this.#continuing.toArray(), ...this.#waiting.toArray()];
  }

  dropSettled(): void {
    for (const queue of [this.#continuing, this.#waiting])
      queue.replace(queue.toArray().filter(({ isSettled }) => !isSettled));
  }

  /** Whether a command could take effect before a later step of one that has begun. */
  #wouldOvertake(command: Command): boolean {
    if (this.#begun.size === 0) return false;
    // Commands that take their first step together take each further one in order too.
    if (command.hasSteps) return this.#begun.get(command.key)?.isPastFirstStep === true;
    const isServerWide = command.key === '' && command.keys === undefined;
    return isServerWide || touchesAny(command, this.#begun);
  }

  #begin(request: Request): void {
    const begun = this.#begun.get(request.command.key) ?? { requests: new Set(), isPastFirstStep: false };
    begun.requests.add(request);
    this.#begun.set(request.command.key, begun);
  }
}
