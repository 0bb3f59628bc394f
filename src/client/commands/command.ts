// A command is what a request means on the wire: how it is written, and how its reply is read.
// Where it goes, when it is given up and whether it is sent again is the business of others.

import type { ValueView } from '../../shared/text/reply-parser.js';
import type { RequestWriter } from '../../shared/text/request-writer.js';
import type { Problem } from '../model/errors.js';

export interface Command {
  /** `'repeatable'`: a write that leaves the same state if it is applied twice. `'once'`: any other write. */
  readonly effect: 'read' | 'repeatable' | 'once';
  /** The wire key, or `''` if it has several or addresses the whole server. */
  readonly key: string;
  readonly keys?: readonly string[];
  /** A server that doesn't understand the line reads the data block as further commands. */
  readonly hasData?: boolean;
  /** It may go on with further steps, so it needs its replies, and later calls on its key wait for it. */
  readonly hasSteps?: boolean;

  /** Returns whether it joined the line of the command before, and so shares that reply. */
  write(out: RequestWriter, noreply: boolean): boolean;
  /** Returns whether the value is one that it asked for. */
  onValue?(value: ValueView, outcome: Outcome): boolean;
  /** Gets any line but an error line. */
  onLine(line: string, outcome: Outcome): Progress;
  /** Puts an error line into words, where the server's own would mislead. */
  explain?(errorLine: string): string | undefined;
  /** Lets go of anything large: it won't be written again. */
  release?(): void;
}

export type Progress = 'complete' | 'more' | 'unfit';

/** How a command reports. After the first `succeed` or `fail`, further ones do nothing. */
export interface Outcome {
  readonly isSettled: boolean;
  succeed(result: unknown): void;
  fail(problem: Problem): void;
  /** Keeps the deadline running after the reply, while a value is inflated in the background. */
  awaitDecoding(): void;
  /** Has the command written again, for its next step. */
  continue(): void;
  countReads(hits: number, misses: number): void;
}

export function touchesAny({ key, keys }: Command, others: { has(key: string): boolean }): boolean {
  return keys === undefined ? others.has(key) : keys.some((each) => others.has(each));
}
