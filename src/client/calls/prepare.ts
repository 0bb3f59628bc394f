// The last steps for a value before it is sent: compression, and the check of its size.

import { type Problem, reasonOf } from '../model/errors.js';
import type { Operation, Payload, Store } from '../model/operations.js';
import type { CompressLater, Demand } from '../values/compression.js';
import type { Scope } from './call.js';

/** A write whose value is large enough to be compressed in the background. `finish` never rejects. */
export interface Later {
  readonly kind: 'later';
  finish(call: Demand): Promise<Operation | Refused>;
}

export interface Refused {
  readonly kind: 'refused';
  readonly problem: Problem;
}

export function prepare(operation: Operation, scope: Scope): Operation | Later | Refused {
  if (operation.kind !== 'store') return operation;
  const { mode, payload } = operation;
  const compressed = mode === 'append' || mode === 'prepend' ? payload : scope.values.compress(payload);
  return typeof compressed === 'function'
    ? later(operation, compressed, scope)
    : carrying(operation, compressed, scope);
}

function later(write: Store, compress: CompressLater, scope: Scope): Later {
  const onError = (cause: unknown): Refused => ({
    kind: 'refused',
    problem: { code: 'INVALID_ARGUMENT', reason: `the value can't be compressed: ${reasonOf(cause)}`, cause },
  });
  return {
    kind: 'later',
    finish: (call) => compress(call).then((payload) => carrying(write, payload, scope), onError),
  };
}

function carrying(
  write: Store,
  payload: Payload,
  { settings: { maxValueBytes } }: Scope,
): Operation | Refused {
  if (payload.bytes <= maxValueBytes) return payload === write.payload ? write : { ...write, payload };
  const reason = `the value is ${payload.bytes} bytes, and maxValueBytes is ${maxValueBytes}`;
  return { kind: 'refused', problem: { code: 'VALUE_TOO_LARGE', reason } };
}
