import type { Rule } from '../../shared/option-rules.js';
import {
  CALL,
  GET_OR_SET,
  UPDATE,
  COUNTER,
  DELETE,
  EXPIRING_WRITE,
  FLUSH,
  GET_MANY,
  STORE,
  WRITE,
} from '../model/arguments.js';

/** One kind of call. */
export interface CallKind {
  readonly name: string;
  readonly rules: Readonly<Record<string, Rule>>;
  /** `readErrors` applies to it. */
  readonly isRead: boolean;
}

function table<Name extends string>(
  kinds: Record<Name, Pick<CallKind, 'rules'> & Partial<CallKind>>,
): Readonly<Record<Name, CallKind>> {
  const entries = Object.entries<(typeof kinds)[Name]>(kinds).map(([name, { rules, isRead = false }]) => [
    name,
    { name, rules, isRead },
  ]);
  return Object.fromEntries(entries) as Record<Name, CallKind>;
}

/** Every call that goes to the network, with the options that it takes. */
export const Calls = table({
  get: { rules: CALL, isRead: true },
  gets: { rules: CALL, isRead: true },
  getAndTouch: { rules: CALL, isRead: true },
  getMany: { rules: GET_MANY, isRead: true },
  getsMany: { rules: CALL, isRead: true },
  set: { rules: STORE },
  add: { rules: STORE },
  replace: { rules: STORE },
  append: { rules: WRITE },
  prepend: { rules: WRITE },
  cas: { rules: STORE },
  delete: { rules: DELETE },
  touch: { rules: WRITE },
  incr: { rules: COUNTER },
  decr: { rules: COUNTER },
  setMany: { rules: EXPIRING_WRITE },
  deleteMany: { rules: WRITE },
  update: { rules: UPDATE },
  getOrSet: { rules: GET_OR_SET },
  flushAll: { rules: FLUSH },
  stats: { rules: CALL },
  version: { rules: CALL },
  verbosity: { rules: WRITE },
  slabsReassign: { rules: CALL },
  slabsAutomove: { rules: WRITE },
  lruTune: { rules: WRITE },
  lruMode: { rules: WRITE },
  lruTempTtl: { rules: WRITE },
});
