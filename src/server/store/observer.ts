import type { Item } from './memory.js';
import type { Write, WriteMode, WriteResult } from './changes.js';

/** Is told what the store does. An item is still whole during the call. */
export interface StoreObserver {
  /** Before the lookup, while a dead item is still there. */
  onLookup(key: string): void;
  onWrite(mode: WriteMode, write: Write, result: WriteResult): void;
  onEviction(item: Item): void;
  onDeletion(item: Item): void;
}
