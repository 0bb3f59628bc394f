// The last steps for a value before it is sent: compression, and the check of its size.

import { type Problem, reasonOf } from '../model/errors.js';
import type { Operation, Payload, Store } from '../model/operations.js';
import type { Demand } from '../values/compression.js';
import type { Scope } from './call.js';

/** A write whose value is large enough to be compressed in the background. `finish` never rejects. */
export interface Later {
  readonly kind: 'later';
  finish(call: Demand): Promise<Operation | Problem>;
}

export function prepare(write: Store, { values, settings }: Scope): Operation | Later | Problem {
  const { maxValueBytes } = settings;
  const carrying = (payload: Payload): Operation | Problem => {
    if (payload.bytes <= maxValueBytes) return payload === write.payload ? write : { ...write, payload };
    return {
      code: 'VALUE_TOO_LARGE',
      reason: `the value is ${payload.bytes} bytes, and maxValueBytes is ${maxValueBytes}`,
    };
  };
  const compressed =
    write.mode === 'append' || write.mode === 'prepend' ? write.payload : values.compress(write.payload);
  if (typeof compressed !== 'function') return carrying(compressed);
  const onError = (cause: unknown): Problem => ({
    code: 'INVALID_ARGUMENT',
    reason: `the value can't be compressed: ${reasonOf(cause)}`,
    cause,
  });
  return { kind: 'later', finish: (call) => compressed(call).then(carrying, onError) };
}
