// Listings of the items themselves.

import { NEVER } from '../../shared/expiry.js';
import { percentEncode } from '../../shared/keys.js';
import { MIB } from '../../shared/limits.js';
import { encodeKey } from '../../shared/text/meta-grammar.js';
import { Field, type Item, Mark } from '../store/memory.js';
import type { SlabClass } from '../store/slabs.js';
import type { Store } from '../store/store.js';

const MAX_CACHEDUMP_BYTES = 2 * MIB;

/** The items that a client could read. Nothing may write to the store while this is iterated. */
export function* visibleItems(store: Store, classes = store.items.slabs.classes): Generator<Item> {
  for (const queue of classes.flatMap(({ lru }) => lru.queues)) {
    for (const item of queue) if (store.isVisible(item)) yield item;
  }
}

/** The lines of `stats cachedump`. A limit of 0 is none. */
export function cacheDump(store: Store, classId: number, limit: number): string[] {
  const { memory } = store;
  const lines: string[] = [];
  let bytes = 0;
  for (const item of visibleItems(
    store,
    store.items.slabs.classes.filter(({ id }) => id === classId),
  )) {
    if (memory.has(item, Mark.binaryKey)) continue;
    const line = `ITEM ${memory.key(item)} [${memory.get(item, Field.bytes)} b; ${memory.get(item, Field.expiresAt)} s]\r\n`;
    bytes += line.length;
    if (bytes > MAX_CACHEDUMP_BYTES || lines.push(line) === limit) break;
  }
  return lines;
}

/**
 * A line for each item. It goes page by page and takes each page's lines at once, so other clients
 * may write while a slow reader takes them.
 */
export function* dump(
  store: Store,
  classes: readonly SlabClass[],
  lineOf: (item: Item) => string,
): Generator<string> {
  for (const { pages } of classes) {
    for (const page of [...pages]) {
      if (!pages.has(page)) continue;
      const items = page
        .chunks()
        .filter((chunk) => store.memory.has(chunk, Mark.linked) && store.isVisible(chunk));
      yield* items.map(lineOf);
    }
  }
}

/** For `lru_crawler metadump`. It ends in a bare LF. */
export function metaDumpLine(store: Store, item: Item, withFlags: boolean): string {
  const { memory } = store;
  const expiresAt = memory.get(item, Field.expiresAt);
  const times = `exp=${expiresAt === NEVER ? -1 : expiresAt} la=${memory.get(item, Field.accessedAt)}`;
  const flags = withFlags ? ` flags=${memory.get(item, Field.flags)} ` : '';
  return `key=${percentEncode(memory.key(item))} ${times} ${describeItem(store, item)}${flags}\n`;
}

/** For `lru_crawler mgdump`. */
export function keyDumpLine({ memory }: Store, item: Item): string {
  const isBinary = memory.has(item, Mark.binaryKey);
  return `mg ${encodeKey(memory.key(item), isBinary)}${isBinary ? ' b' : ''}\r\n`;
}

/** The fields that `metadump` and the meta command `me` have in common. */
export function describeItem(store: Store, item: Item): string {
  const fetched = store.memory.has(item, Mark.fetched) ? 'yes' : 'no';
  const classId = store.items.slabs.classOf(item).id;
  return `cas=${store.casOf(item)} fetch=${fetched} cls=${classId} size=${store.items.footprint(item)}`;
}
