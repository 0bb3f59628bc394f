import { CALL, COUNTER, DELETE, EXPIRING_WRITE, FLUSH, GET_MANY, STORE, WRITE } from './arguments.js';
import type { CallKind } from './dispatcher.js';

function table<Name extends string>(
  kinds: Record<Name, Omit<CallKind, 'name'>>,
): Readonly<Record<Name, CallKind>> {
  const entries = Object.entries<Omit<CallKind, 'name'>>(kinds);
  return Object.fromEntries(
    entries.map(([name, { rules, isRead = false }]) => [name, { name, rules, isRead }]),
  ) as Record<Name, CallKind>;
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
