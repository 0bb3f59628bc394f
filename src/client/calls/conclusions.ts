// From what became of each item of a bulk call to the call's result, or its error.

import { MemcachedError } from '../model/errors.js';
import type { Outcomes } from './bulk-call.js';

/** What there is, by name. */
export function asMap(
  names: readonly string[],
  outcomes: Outcomes,
  unit: 'keys' | 'servers' = 'keys',
): Map<string, unknown> {
  const { results, errors } = outcomes;
  const found = new Map<string, unknown>();
  for (let position = 0; position < names.length; position++) {
    const isThere = unit === 'keys' ? results[position] !== undefined : !errors.has(position);
    if (isThere) found.set(names[position]!, results[position]);
  }
  return unlessFailed(found, names, outcomes, unit);
}

/** How many writes took effect. */
export function asCount(names: readonly string[], outcomes: Outcomes): number {
  return unlessFailed(outcomes.results.filter(Boolean).length, names, outcomes, 'keys');
}

/** Returns `succeeded` if nothing failed. Throws the plain error if everything did, and `PARTIAL` otherwise. */
function unlessFailed<T extends Map<string, unknown> | number>(
  succeeded: T,
  names: readonly string[],
  outcomes: Outcomes,
  unit: string,
): T {
  if (outcomes.errors.size === 0) return succeeded;
  const failed = new Map<string, MemcachedError>();
  for (const [position, error] of outcomes.errors) failed.set(names[position]!, error);
  const errors = [...new Set(failed.values())];
  const first = errors[0]!;
  const abort = errors.find(({ code }) => code === 'ABORTED');
  const inDoubt = errors.find((error) => error.mayHaveBeenApplied);
  const total = outcomes.errors.size === names.length ? failed.size : new Set(names).size;
  const plain = abort ?? inDoubt ?? first;
  if (failed.size === total && (inDoubt === undefined || plain.mayHaveBeenApplied)) throw plain;
  const isWrite = first.mayHaveBeenApplied !== undefined;
  if (abort === undefined) {
    const message = `${failed.size} of ${total} ${unit} failed; the first: ${first.message}`;
    const mayHaveBeenApplied = isWrite ? inDoubt !== undefined : undefined;
    throw new MemcachedError('PARTIAL', message, { succeeded, failed, cause: first, mayHaveBeenApplied });
  }
  // Some of the writes have succeeded, whatever became of the rest.
  const message = `the call was aborted with ${failed.size} of ${total} ${unit} unfinished`;
  throw new MemcachedError('ABORTED', message, {
    succeeded,
    failed,
    cause: abort.cause,
    mayHaveBeenApplied: isWrite || undefined,
  });
}
