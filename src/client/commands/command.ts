// A command is an operation, and what becomes of its reply.

import type { Problem } from '../model/errors.js';
import { effectOf, type Operation, type StoredValue } from '../model/operations.js';

export interface Command {
  readonly operation: Operation;
  readonly effect: 'read' | 'repeatable' | 'once';
  /** The wire key, or `''` if it has several or addresses the whole server. */
  readonly key: string;
  readonly keys?: readonly string[];
  /** It may go on with further steps, so it needs its replies, and later calls on its key wait for it. */
  readonly hasSteps?: boolean;
  onSent?(): void;
  onKey?(index: number, found: StoredValue | undefined, outcome: Outcome): void;
  onKeyFailed?(index: number, problem: Problem, outcome: Outcome): void;
  onResult?(result: unknown, outcome: Outcome): void;
  /** Lets go of anything large: it won't be written again. */
  release?(): void;
}

/** How a command reports. After the first `resolve` or `fail`, further ones do nothing. */
export interface Outcome {
  readonly isSettled: boolean;
  resolve(result: unknown): void;
  fail(problem: Problem): void;
  /** Keeps the deadline running after the reply, while a value is inflated in the background. */
  awaitDecoding(): void;
  /** Has the command written again, for its next step. */
  continue(): void;
}

export function plain(operation: Operation): Command {
  return { operation, effect: effectOf(operation), key: 'key' in operation ? operation.key : '' };
}

export function touchesAny({ key, keys }: Command, others: { has(key: string): boolean }): boolean {
  return keys === undefined ? others.has(key) : keys.some((each) => others.has(each));
}
