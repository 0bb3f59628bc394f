import type { Operation, StoredValue } from './model/operations.js';
import type { Exchange } from './protocol/protocol.js';
import { type Abortable, unwatchAbort } from './support/abort.js';
import type { Command, Outcome } from './commands/command.js';
import { aborted, failure, type MemcachedError, type Problem } from './model/errors.js';

/** The terms that a call runs under. */
export interface Terms {
  readonly timeoutMs: number;
  readonly signal: AbortSignal | undefined;
  readonly noreply: boolean;
}

/** What a request reports to while it is under way. */
export interface Carrier {
  onSettled(request: Request, error: MemcachedError | undefined): void;
  onContinued(request: Request): void;
  onDecoding(request: Request): void;
  onReady(): void;
  countReads(hits: number, misses: number): void;
}

export const NOT_STARTED = 0;

/** One command on its way to one server. It settles exactly once. */
export class Request implements Outcome, Exchange, Abortable {
  readonly command: Command;
  terms: Terms;
  /** The caller's own key, for errors. */
  readonly callerKey: string | undefined;
  server: string | undefined;
  carrier: Carrier | undefined;
  /** Set when the turn of the event loop that made the call is over. */
  deadline = NOT_STARTED;
  /** The size of the value that it carries. */
  bytes = 0;
  /** How it counts against its server's limits. A bulk call counts as one call, by its last part. */
  role: 'call' | 'bulk part' | 'last bulk part' | undefined;
  failedAttempts = 0;
  isSettled = false;
  /** It keeps its place, and nothing behind it is sent, until `ready`. */
  isHeld = false;
  /** Its bytes may have left, and no reply has shown that they changed nothing. */
  mayBeApplied = false;
  readonly #resolve: (result: never) => void;
  readonly #reject: (error: MemcachedError) => void;

  constructor(
    command: Command,
    callerKey: string | undefined,
    terms: Terms,
    resolve: (result: never) => void,
    reject: (error: MemcachedError) => void,
  ) {
    this.command = command;
    this.callerKey = callerKey;
    this.terms = terms;
    this.#resolve = resolve;
    this.#reject = reject;
  }

  get expectsReply(): boolean {
    return !this.terms.noreply || this.command.hasSteps === true;
  }

  get operation(): Operation {
    return this.command.operation;
  }

  get noreply(): boolean {
    return !this.expectsReply;
  }

  get isRepeat(): boolean {
    return this.failedAttempts > 0;
  }

  hit(index: number, value: StoredValue): void {
    this.carrier?.countReads(1, 0);
    this.command.onKey!(index, value, this);
  }

  miss(index: number): void {
    this.carrier?.countReads(0, 1);
    this.command.onKey!(index, undefined, this);
  }

  failKey(index: number, problem: Problem): void {
    if (this.command.onKeyFailed) this.command.onKeyFailed(index, problem, this);
    else this.fail(problem);
  }

  succeed(result: unknown): void {
    if (this.command.onResult) this.command.onResult(result, this);
    else this.resolve(result);
  }

  resolve(result: unknown): void {
    if (this.isSettled) return;
    this.#settle(undefined);
    this.#resolve((this.terms.noreply ? undefined : result) as never);
  }

  fail(problem: Problem): void {
    if (this.isSettled) return;
    if (problem.changedNothing) this.mayBeApplied &&= this.failedAttempts > 0;
    const mayHaveBeenApplied = this.command.effect === 'read' ? undefined : this.mayBeApplied;
    const error = failure(problem, { server: this.server, key: this.callerKey, mayHaveBeenApplied });
    this.#settle(error);
    this.#reject(error);
  }

  awaitDecoding(): void {
    if (!this.isSettled) this.carrier?.onDecoding(this);
  }

  abort(reason: unknown): void {
    this.fail(aborted(reason));
  }

  continue(): void {
    this.mayBeApplied = false;
    if (!this.isSettled) this.carrier?.onContinued(this);
  }

  ready(): void {
    this.isHeld = false;
    this.carrier?.onReady();
  }

  #settle(error: MemcachedError | undefined): void {
    this.isSettled = true;
    this.command.release?.();
    if (this.terms.signal !== undefined) unwatchAbort(this.terms.signal, this);
    this.carrier?.onSettled(this, error);
  }
}

/** Makes a request for a command, has `submit` send it, and gives its result. */
export function requestResult<T>(
  command: Command,
  terms: Terms,
  submit: (request: Request) => void,
): Promise<T> {
  return new Promise((resolve, reject) => submit(new Request(command, undefined, terms, resolve, reject)));
}

/** The terms of a request that the client makes for its own purposes. */
export function ownTerms(timeoutMs: number): Terms {
  return { timeoutMs, signal: undefined, noreply: false };
}

/** The terms for the rest of a call. Too little is left only after a stall of our own event loop, which is no timeout. */
export function remainingTerms(terms: Terms, elapsedMs: number): Terms {
  return { ...terms, timeoutMs: Math.max(terms.timeoutMs - elapsedMs, terms.timeoutMs / 10) };
}
