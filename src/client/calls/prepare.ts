// The last steps for a value before it is sent: compression, and the check of its size.

import { type Problem, reasonOf } from '../model/errors.js';
import type { Operation, Payload, Store } from '../model/operations.js';
import type { Settings } from '../model/settings.js';
import type { CompressLater, Demand } from '../values/compression.js';
import type { ValueCodec } from '../values/codec.js';

interface Scope {
  readonly values: ValueCodec;
  readonly settings: Settings;
}

/** Gives what a call's values must go through before they are sent, or why they can't be. */
export type Wrapping = Promise<((payload: Payload) => Payload) | Problem>;

/** A write whose value must first be wrapped, or compressed in the background. `finish` never rejects. */
export interface Later {
  readonly kind: 'later';
  finish(call: Demand): Promise<Operation | Refused>;
}

export interface Refused {
  readonly kind: 'refused';
  readonly problem: Problem;
  /** The key whose old value the write was meant to end, if it was refused for its size. */
  readonly outdated?: string | undefined;
}

export function prepare(
  operation: Operation,
  scope: Scope,
  wrapping?: Wrapping,
): Operation | Later | Refused {
  if (operation.kind !== 'store') return operation;
  if (wrapping !== undefined) return wrapped(operation, wrapping, scope);
  const { mode, payload } = operation;
  const compressed = mode === 'append' || mode === 'prepend' ? payload : scope.values.compress(payload);
  return typeof compressed === 'function'
    ? later(operation, compressed, scope)
    : carrying(operation, compressed, scope);
}

function wrapped(write: Store, wrapping: Wrapping, scope: Scope): Later {
  const finish = async (call: Demand): Promise<Operation | Refused> => {
    const wrap = await wrapping;
    if (typeof wrap !== 'function') return { kind: 'refused', problem: wrap };
    const prepared = prepare({ ...write, payload: wrap(write.payload) }, scope);
    return prepared.kind === 'later' ? prepared.finish(call) : prepared;
  };
  return { kind: 'later', finish };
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
  return {
    kind: 'refused',
    problem: { code: 'VALUE_TOO_LARGE', reason },
    outdated: write.mode === 'add' ? undefined : write.key,
  };
}
