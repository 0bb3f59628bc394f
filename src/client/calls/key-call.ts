import { failure, type Problem } from '../model/errors.js';
import { bytesOf, effectOf, type Operation, type StoredValue } from '../model/operations.js';
import { Attempt, type Requester } from '../node/attempt.js';
import type { ServerNode } from '../node/server-node.js';
import { type Decode, undecodable } from '../values/codec.js';
import { Call } from './call.js';
import type { Hold } from './order.js';
import { type Later, prepare } from './prepare.js';

/** Gets an operation's result in place of the caller, and settles the call. */
export type Next = (result: unknown, call: KeyCall) => void;

/** What a call of several operations can do. Once the call has failed, each of these rejects. */
export interface Steps {
  readonly key: string;
  readonly wireKey: string;
  ask<T>(operation: Operation, decode?: Decode): Promise<T>;
  /** Runs the caller's own code, which has no deadline. The next operation gets a new one. */
  offTheClock<T>(work: () => T | PromiseLike<T>): Promise<T>;
  restartClock(): void;
}

/** A call on one key. It sends one operation, or several in a row. */
export class KeyCall extends Call implements Requester, Steps {
  /** As the caller gave it. */
  key = '';
  /** Decides the server and the place in the order. An item that is kept beside a value has that value's. */
  wireKey = '';
  #admittedBy: ServerNode | undefined;
  #bytes = 0;
  #node: ServerNode | undefined;
  #attempt: Attempt | undefined;
  #hold: Hold | undefined;
  #decode: Decode | undefined;
  #decoded: unknown;
  #next: Next | undefined;
  #failStep: ((error: unknown) => void) | undefined;

  get server(): string | undefined {
    return this.#node?.address;
  }

  /** The call is this one operation. A read's hit goes through `decode`. */
  send(operation: Operation, decode?: Decode, next?: Next): void {
    if (!this.begin()) return;
    this.#decode = decode;
    this.#next = next;
    const { order, router } = this.scope;
    const hash = router.hash(this.wireKey);
    const prepared = prepare(operation, this.scope);
    if (prepared.kind === 'refused') return this.fail(prepared.problem);
    if (!this.#admit(hash, bytesOf(operation))) return;
    if (order.isClear && prepared.kind !== 'later') this.#submit(prepared, hash, this.terms.noreply);
    else this.#inTurn(() => this.#submitWhenReady(prepared, this.terms.noreply));
  }

  /** The call is `work`, whose operations each take their place in the order when they are asked. */
  perform(work: (steps: Steps) => Promise<unknown>): void {
    if (this.begin() && this.#admit(this.scope.router.hash(this.wireKey), 0)) this.#run(work);
  }

  /** Like `perform`, but later calls on the key wait for all of `work`. With `joins`, such calls can overlap. */
  performAsOne(
    work: (steps: Steps, hold: Hold) => Promise<unknown>,
    { joins = false, bytes = 0 } = {},
  ): void {
    if (!this.begin() || !this.#admit(this.scope.router.hash(this.wireKey), bytes)) return;
    const start = (): void => {
      const hold = (this.#hold = this.scope.order.hold(this.wireKey, joins));
      this.#run((steps) => work(steps, hold));
    };
    this.#inTurn(start, joins);
  }

  /** The call only waits for `work`, which has deadlines of its own. */
  waitFor(work: () => Promise<unknown>): void {
    if (!this.begin()) return;
    this.scope.deadlines.stop(this);
    this.#run(work);
  }

  ask<T>(operation: Operation, decode?: Decode): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.isSettled) throw new Error('the call is over');
      this.#decode = decode;
      this.#next = resolve as Next;
      this.#failStep = reject;
      const prepared = prepare(operation, this.scope);
      if (prepared.kind === 'refused') this.fail(prepared.problem);
      else if (this.#hold !== undefined) this.#submitWhenReady(prepared, false);
      else this.#inTurn(() => this.#submitWhenReady(prepared, false));
    });
  }

  async offTheClock<T>(work: () => T | PromiseLike<T>): Promise<T> {
    this.scope.deadlines.stop(this);
    const result = await work();
    this.restartClock();
    return result;
  }

  restartClock(): void {
    this.scope.deadlines.stop(this);
    if (!this.isSettled) this.scope.deadlines.start(this);
  }

  onHit(_index: number, value: StoredValue): void {
    try {
      this.#decoded = this.#decode!(value, this);
    } catch (cause) {
      this.fail(undecodable(cause));
    }
  }

  onKeyFailed(): void {}

  onEnd(result: unknown, problem: Problem | undefined): void {
    if (problem !== undefined) return this.fail(problem);
    const decoded = this.#decoded;
    this.#decoded = undefined;
    if (!(decoded instanceof Promise)) return this.#deliver(decoded === undefined ? result : decoded);
    decoded.then(
      (value) => this.#deliver(value),
      (cause) => this.fail(undecodable(cause)),
    );
  }

  fail(problem: Problem): void {
    if (this.isSettled) return;
    this.#node?.countFailure(problem);
    const attempt = this.#attempt;
    const isInDoubt = attempt?.mayBeApplied === true && effectOf(attempt.operation) !== 'read';
    const mayHaveBeenApplied = this.kind.isWrite ? isInDoubt : undefined;
    this.report(failure(problem, { server: this.server, key: this.key, mayHaveBeenApplied }));
  }

  protected leave(): void {
    this.#attempt?.cancel();
    this.#admittedBy?.discharge(this.#bytes, false);
    this.#hold?.release();
    this.#failStep?.(new Error('the call is over'));
  }

  #admit(hash: number, bytes: number): boolean {
    const node = (this.#node = this.scope.router.nodeAt(hash));
    const refusal = node.admit(bytes, false);
    this.#admittedBy = refusal === undefined ? node : undefined;
    this.#bytes = bytes;
    if (refusal !== undefined) this.fail(refusal);
    return refusal === undefined;
  }

  #run(work: (steps: Steps) => Promise<unknown>): void {
    work(this).then(
      (result) => this.resolve(result),
      (error: unknown) => (error instanceof StepFailure ? this.fail(error.problem) : this.reject(error)),
    );
  }

  #inTurn(run: () => void, joins = false): void {
    const onKey = (): void => this.scope.order.onKey(this.wireKey, { call: this, run, joins });
    if (this.scope.order.isOpen) onKey();
    else this.scope.waitAtGate(this, { run: onKey });
  }

  #submitWhenReady(prepared: Operation | Later, noreply: boolean): void {
    if (prepared.kind !== 'later')
      return this.#submit(prepared, this.scope.router.hash(this.wireKey), noreply);
    const ownHold = this.#hold ? undefined : (this.#hold = this.scope.order.hold(this.wireKey));
    void prepared.finish(this).then((ready) => {
      if (this.isSettled) return;
      if (ready.kind === 'refused') return this.fail(ready.problem);
      this.#submit(ready, this.scope.router.hash(this.wireKey), noreply);
      if (ownHold) this.#hold = void ownHold.release();
    });
  }

  #submit(operation: Operation, hash: number, noreply: boolean): void {
    this.#node = this.scope.router.nodeAt(hash);
    this.#node.send((this.#attempt = new Attempt(operation, noreply, this)), hash);
  }

  #deliver(result: unknown): void {
    if (this.#next === undefined) return this.resolve(result);
    // A miss or a lost race changed nothing, whatever becomes of the next step.
    if (result === undefined || result === false || result === 'exists' || result === 'not_found')
      this.#attempt = undefined;
    this.#failStep = undefined;
    if (!this.isSettled) this.#next(result, this);
  }
}

/** Thrown by a step's own code, to fail the call as the server's errors do. */
export class StepFailure extends Error {
  readonly problem: Problem;

  constructor(problem: Problem) {
    super(problem.reason);
    this.problem = problem;
  }
}
