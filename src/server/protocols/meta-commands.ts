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
import { type CommandOutcome, outcomeOf } from '../activity/commands.js';
import type { Engine } from '../engine.js';
import { describeItem } from '../stats/dumps.js';
import { Field, type Item, Mark, NONE } from '../store/memory.js';
import type { WriteMode } from '../store/changes.js';

/** A line, and for `VA` the item or text that follows it. */
export interface MetaReply {
  readonly line: string;
  readonly value?: Item | string | undefined;
  readonly outcome: CommandOutcome;
  /** Of the item that was found. */
  readonly size?: number;
  /** By quiet mode. */
  readonly isHidden?: boolean;
}

const WRITE_MODES: Readonly<Record<string, WriteMode>> = {
  S: 'set',
  E: 'add',
  A: 'append',
  P: 'prepend',
  R: 'replace',
};
const CODES = { stored: 'HD', removed: 'HD', not_stored: 'NS', exists: 'EX', not_found: 'NF' } as const;

export function runMetaCommand(request: MetaRequest, engine: Engine): MetaReply {
  return { mg: get, ms: set, md: remove, ma: count, me: debug }[request.command](request, engine);
}

function get(request: MetaRequest, engine: Engine): MetaReply {
  const { store, clock } = engine;
  const { memory } = store;
  const { key, letters, options } = request;
  const found = store.find(key);
  const item = found === NONE && letters.includes('N') ? store.insert(key, NO_BYTES, 0) : found;
  if (item !== NONE && letters.includes('T')) store.countTouch(item);
  else store.countGet(item);
  if (item === NONE) return { line: `EN${echo(request)}`, outcome: 'miss', isHidden: letters.includes('q') };
  if (found === NONE) chooseCas(item, request, engine);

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
  const size = memory.get(item, Field.bytes);
  const isKnown = engine.dialect.hasNewMeta && options.cas === BigInt(store.casOf(item));
  const value = letters.includes('v') && !isKnown ? item : undefined;
  return { line: value ? `VA ${size}${rest}` : `HD${rest}`, value, outcome: found ? 'hit' : 'miss', size };
}

function set(request: MetaRequest, engine: Engine): MetaReply {
  const { store, dialect } = engine;
  const { key, letters, bytes = 0, data } = request;
  const { mode: letter = 'S', cas, clientFlags: flags = 0, exptime = 0, vivifyExptime } = request.options;
  const mode = cas !== undefined && (letter === 'S' || letter === 'R') ? 'cas' : WRITE_MODES[letter]!;
  const creates =
    dialect.hasNewMeta && vivifyExptime !== undefined && 'AP'.includes(letter) && store.peek(key) === NONE;
  const hasBinaryKey = letters.includes('b');
  const result = store.write(creates ? 'add' : mode, {
    key,
    bytes,
    data,
    flags,
    exptime: creates ? vivifyExptime : exptime,
    cas,
    hasBinaryKey,
    staleIfOlder: letters.includes('I'),
    voidsOld: true,
  });
  const outcome = outcomeOf(result);
  if (result === 'too_large') return { line: TOO_LARGE, outcome };
  if (result === 'no_memory') return { line: NO_MEMORY_TO_STORE, outcome };
  if (result === 'bad_data') return { line: BAD_DATA, outcome };
  const item = result === 'stored' ? store.lastWritten : NONE;
  if (item !== NONE) chooseCas(item, request, engine);
  const returned = echo(request, hasBinaryKey, (each) => {
    if (each === 's' && dialect.hasNewMeta) return item ? store.memory.get(item, Field.bytes) : bytes;
    return each === 'c' ? item && store.casOf(item) : undefined;
  });
  return { line: CODES[result] + returned, outcome, isHidden: item !== NONE && letters.includes('q') };
}

function remove(request: MetaRequest, engine: Engine): MetaReply {
  const { store, watchLog } = engine;
  const { key, letters, options } = request;
  const { clientFlags: flags = 0, exptime = 0 } = options;
  const oldCas = letters.includes('x') ? BigInt(store.peek(key) && store.casOf(store.peek(key))) : 0n;
  watchLog.command = request.command;
  const result = letters.includes('I')
    ? store.invalidate(key, options.cas, options.exptime)
    : store.remove(key, options.cas);
  if (result === 'removed' && letters.includes('x')) {
    // An empty item takes the place of the old one.
    const item = store.insert(key, NO_BYTES, exptime, flags);
    if (item === NONE) return { line: NO_MEMORY, outcome: 'error' };
    if (letters.includes('I')) store.memory.mark(item, Mark.stale);
    else store.items.chooseCas(item, oldCas);
  }
  const kept = options.newCas === undefined || result !== 'removed' ? NONE : store.peek(key);
  if (kept !== NONE) chooseCas(kept, request, engine);
  const isHidden = result === 'removed' && letters.includes('q');
  return { line: CODES[result] + echo(request), outcome: outcomeOf(result), isHidden };
}

function count(request: MetaRequest, engine: Engine): MetaReply {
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
  const outcome = outcomeOf(result);
  if (result === 'non_numeric') return { line: NON_NUMERIC, outcome };
  if (result === 'no_memory') return { line: NO_MEMORY, outcome };
  if (typeof result === 'string') return { line: CODES[result] + echo(request), outcome };

  chooseCas(store.lastWritten, request, engine);
  const flags = echo(request, letters.includes('b'), (letter) =>
    applyItemFlag(letter, store.lastWritten, isCreated, request, engine),
  );
  const value = letters.includes('v') ? `${result}` : undefined;
  const isHidden = letters.includes('q') && (!isCreated || engine.dialect.hasNewMeta);
  return { line: value ? `VA ${value.length}${flags}` : `HD${flags}`, value, outcome, isHidden };
}

function debug({ key }: MetaRequest, { store, clock, traffic, dialect }: Engine): MetaReply {
  const { memory } = store;
  traffic.cmd_meta++;
  const item = store.find(key);
  if (item === NONE) return { line: 'EN', outcome: 'miss' };
  const expiresAt = memory.get(item, Field.expiresAt);
  // memcached 1.6.18 gives the time left as a negative number.
  const left = (expiresAt - clock.now) * (dialect.hasNewMeta ? 1 : -1);
  const times = `exp=${expiresAt === NEVER ? -1 : left} la=${clock.now - memory.get(item, Field.accessedAt)}`;
  return {
    line: `ME ${encodeKey(key, memory.has(item, Mark.binaryKey))} ${times} ${describeItem(store, item)}`,
    outcome: 'hit',
  };
}

/** The flag `E`. */
function chooseCas(item: Item, { options }: MetaRequest, { store }: Engine): void {
  if (options.newCas !== undefined) store.items.chooseCas(item, options.newCas);
}

/** The flags that `mg` and `ma` have in common. Gives the value of one that is returned. */
function applyItemFlag(
  letter: string,
  item: Item,
  isCreated: boolean,
  { options }: MetaRequest,
  { store, clock }: Engine,
): number | bigint | undefined {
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
  valueOf?: (letter: string) => number | bigint | undefined,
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
