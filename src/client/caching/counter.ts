// `incr` and `decr`.

import { type KeyCall, StepFailure, type Steps } from '../calls/key-call.js';
import type { Hold } from '../calls/order.js';
import type { Problem } from '../model/errors.js';
import type { Count, Store } from '../model/operations.js';

export function count(call: KeyCall, operation: Count): void {
  call.send(operation, undefined, (result) => {
    const value = result === undefined ? undefined : asTypeOf(operation, result as bigint);
    if (typeof value === 'object') call.fail(value);
    else call.resolve(value);
  });
}

/**
 * A miss goes on to `create`; if another client's came first, it goes back to counting. So every call counts once.
 * Calls on one key can overlap until one of them misses: those under way then miss in turn, and keep their order.
 */
export function countOrCreate(
  call: KeyCall,
  operation: Count,
  create: Store,
  initial: number | bigint,
): void {
  const work = async (steps: Steps, hold: Hold): Promise<unknown> => {
    let result: bigint | undefined;
    while ((result = await steps.ask<bigint | undefined>(operation)) === undefined) {
      hold.close();
      if (await steps.ask<boolean>(create)) break;
    }
    const value = asTypeOf(operation, result ?? BigInt(initial));
    if (typeof value === 'object') throw new StepFailure(value);
    return value;
  };
  call.performAsOne(work, { joins: true });
}

function asTypeOf({ delta }: Count, value: bigint): number | bigint | Problem {
  if (typeof delta === 'bigint') return value;
  if (value <= Number.MAX_SAFE_INTEGER) return Number(value);
  return {
    code: 'DECODE',
    reason: `the counter is now ${value}, which a number would round; count by a bigint`,
  };
}
