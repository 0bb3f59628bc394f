// The meta commands, translated onto the store's operations.
//
// A reply repeats the request's flags in their order, each with its value, and flags that change
// the item act in that order too: `t T60` shows the old ttl, and `T60 t` the new one.

import { NO_BYTES } from '../../shared/ascii.js';
import { fromExptime, NEVER } from '../../shared/expiry.js';
import { encodeKey } from '../../shared/text/meta-grammar.js';
import {
  BAD_DATA,
  NO_MEMORY,
  NO_MEMORY_TO_STORE,
  NON_NUMERIC,
  TOO_LARGE,
} from '../../shared/text/replies.js';
import type { MetaRequest } from '../../shared/text/requests.js';
import type { Engine } from '../engine.js';
import { describeItem } from '../stats/dumps.js';
import { Field, type Item, Mark, NONE } from '../store/memory.js';
import type { WriteMode } from '../store/store.js';

/** A line, and for `VA` the item or text that follows it. */
export interface MetaReply {
  readonly line: string;
  readonly value?: Item | string;
}

const WRITE_MODES: Readonly<Record<string, WriteMode>> = {
  S: 'set',
  E: 'add',
  A: 'append',
  P: 'prepend',
  R: 'replace',
};
const CODES = { stored: 'HD', removed: 'HD', not_stored: 'NS', exists: 'EX', not_found: 'NF' } as const;

/** Gives `undefined` where quiet mode hides the reply. */
export function runMetaCommand(request: MetaRequest, engine: Engine): MetaReply | undefined {
  return { mg: get, ms: set, md: remove, ma: count, me: debug }[request.command](request, engine);
}

function get(request: MetaRequest, engine: Engine): MetaReply | undefined {
  const { store, clock } = engine;
  const { memory } = store;
  const { key, letters, options } = request;
  const found = store.find(key);
  const item = found === NONE && letters.includes('N') ? store.insert(key, NO_BYTES, 0) : found;
  if (item !== NONE && letters.includes('T')) store.countTouch(item);
  else store.countGet(item);
  if (item === NONE) return letters.includes('q') ? undefined : { line: `EN${echo(request)}` };

  const wasClaimed = memory.has(item, Mark.claimed);
  const isStale = memory.has(item, Mark.stale);
  let wins = found === NONE || isStale;
  const flags = echo(request, memory.has(item, Mark.binaryKey), (letter) => {
    if (letter === 's') return memory.get(item, Field.bytes);
    if (letter === 'f') return memory.get(item, Field.flags);
    if (letter === 'h') return Number(memory.has(item, Mark.fetched));
    if (letter === 'l') return clock.now - memory.get(item, Field.accessedAt);
    if (letter !== 'R') return applyItemFlag(letter, item, found === NONE, request, engine);
    const expiresAt = memory.get(item, Field.expiresAt);
    wins ||= expiresAt !== NEVER && expiresAt < fromExptime(options.recacheExptime!, clock.now);
    return undefined;
  });
  // Only one client at a time wins the right to refresh an item.
  wins &&= !wasClaimed;
  if (wins) memory.mark(item, Mark.claimed);
  if (!letters.includes('u')) store.recordRead(item);

  const rest = `${flags}${wasClaimed ? ' Z' : ''}${isStale ? ' X' : ''}${wins ? ' W' : ''}`;
  return letters.includes('v')
    ? { line: `VA ${memory.get(item, Field.bytes)}${rest}`, value: item }
    : { line: `HD${rest}` };
}

function set(request: MetaRequest, { store }: Engine): MetaReply | undefined {
  const { key, letters, bytes = 0, data } = request;
  const { mode: letter = 'S', cas, clientFlags: flags = 0, exptime = 0 } = request.options;
  const mode = cas !== undefined && (letter === 'S' || letter === 'R') ? 'cas' : WRITE_MODES[letter]!;
  const hasBinaryKey = letters.includes('b');
  const write = {
    key,
    bytes,
    data,
    flags,
    exptime,
    cas,
    hasBinaryKey,
    staleIfOlder: letters.includes('I'),
    voidsOld: true,
  };
  const result = store.write(mode, write);
  if (result === 'too_large') return { line: TOO_LARGE };
  if (result === 'no_memory') return { line: NO_MEMORY_TO_STORE };
  if (result === 'bad_data') return { line: BAD_DATA };
  if (result === 'stored' && letters.includes('q')) return undefined;
  const newCas = result === 'stored' ? store.casOf(store.lastWritten) : 0;
  return { line: CODES[result] + echo(request, hasBinaryKey, (each) => (each === 'c' ? newCas : undefined)) };
}

function remove(request: MetaRequest, { store }: Engine): MetaReply | undefined {
  const { key, letters, options } = request;
  const result = letters.includes('I')
    ? store.invalidate(key, options.cas, options.exptime)
    : store.remove(key, options.cas);
  return result === 'removed' && letters.includes('q') ? undefined : { line: CODES[result] + echo(request) };
}

function count(request: MetaRequest, engine: Engine): MetaReply | undefined {
  const { store } = engine;
  const { key, letters } = request;
  const { mode, delta = 1n, initial = 0n, cas } = request.options;
  const isCreated = store.peek(key) === NONE;
  const result = store.adjust(key, {
    direction: mode === 'D' || mode === '-' ? 'decr' : 'incr',
    delta,
    cas,
    initial: letters.includes('N') ? { value: initial, exptime: 0 } : undefined,
  });
  if (result === 'non_numeric') return { line: NON_NUMERIC };
  if (result === 'no_memory') return { line: NO_MEMORY };
  if (typeof result === 'string') return { line: CODES[result] + echo(request) };

  const flags = echo(request, letters.includes('b'), (letter) =>
    applyItemFlag(letter, store.lastWritten, isCreated, request, engine),
  );
  if (letters.includes('q') && !isCreated) return undefined;
  const value = `${result}`;
  return letters.includes('v') ? { line: `VA ${value.length}${flags}`, value } : { line: `HD${flags}` };
}

function debug({ key }: MetaRequest, { store, clock, traffic }: Engine): MetaReply {
  const { memory } = store;
  traffic.cmd_meta++;
  const item = store.find(key);
  if (item === NONE) return { line: 'EN' };
  const expiresAt = memory.get(item, Field.expiresAt);
  // memcached 1.6.18 gives the time left as a negative number.
  const times = `exp=${expiresAt === NEVER ? -1 : clock.now - expiresAt} la=${clock.now - memory.get(item, Field.accessedAt)}`;
  return {
    line: `ME ${encodeKey(key, memory.has(item, Mark.binaryKey))} ${times} ${describeItem(store, item)}`,
  };
}

/** The flags that `mg` and `ma` have in common. Gives the value of one that is returned. */
function applyItemFlag(
  letter: string,
  item: Item,
  isCreated: boolean,
  { options }: MetaRequest,
  { store, clock }: Engine,
): number | undefined {
  if (letter === 'T') store.setExptime(item, options.exptime!);
  if (letter === 'N' && isCreated) store.setExptime(item, options.vivifyExptime!);
  if (letter === 'c') return store.casOf(item);
  if (letter !== 't') return undefined;
  const expiresAt = store.memory.get(item, Field.expiresAt);
  return expiresAt === NEVER ? -1 : Math.max(expiresAt - clock.now, 0);
}

/** The flags of a reply: the opaque and the key if they were asked for, and whatever `valueOf` has a value for. */
function echo(
  { flags, key, letters }: MetaRequest,
  isKeyBinary = letters.includes('b'),
  valueOf?: (letter: string) => number | undefined,
): string {
  let text = '';
  for (const flag of flags) {
    const letter = flag[0]!;
    const value = valueOf?.(letter);
    if (value !== undefined) text += ` ${letter}${value}`;
    else if (letter === 'O') text += ` ${flag}`;
    else if (letter === 'k') text += ` k${encodeKey(key, isKeyBinary)}${isKeyBinary ? ' b' : ''}`;
  }
  return text;
}
