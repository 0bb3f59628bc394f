import { randomInt } from 'node:crypto';
import { Field, type Item, type Memory, NONE } from './memory.js';

const FIRST_BUCKETS = 256;
/** While the table grows. Moving them all at once would take a large cache half a second. */
const BUCKETS_MOVED_PER_ADD = 4;

/**
 * Finds items by key: a hash table chained through the items' headers. A `Map` would keep
 * every key on the JavaScript heap a second time, outside the memory limit.
 */
export class KeyIndex {
  size = 0;
  readonly #memory: Memory;
  readonly #seed = randomInt(2 ** 31);
  #buckets = new Int32Array(FIRST_BUCKETS);
  /** The table before, whose buckets from `#moved` on are still in use. */
  #old: Int32Array | undefined;
  #moved = 0;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get bucketCount(): number {
    return this.#buckets.length;
  }

  get isGrowing(): boolean {
    return this.#old !== undefined;
  }

  /** FNV-1a, folded to 30 bits so that it stays a small integer. */
  hash(key: string): number {
    let hash = this.#seed;
    for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x0100_0193);
    return (hash ^ (hash >>> 15)) & 0x3fff_ffff;
  }

  find(key: string, hash = this.hash(key)): Item {
    const memory = this.#memory;
    const table = this.#tableOf(hash);
    let item = table[hash & (table.length - 1)]!;
    while (item !== NONE && !(memory.get(item, Field.hash) === hash && memory.hasKey(item, key))) {
      item = memory.get(item, Field.link);
    }
    return item;
  }

  add(item: Item): void {
    if (++this.size > this.#buckets.length || this.#old !== undefined) this.#grow();
    this.#insert(item);
  }

  remove(item: Item): void {
    this.redirect(item, this.#memory.get(item, Field.link));
    this.size--;
  }

  /** Makes whatever points at `item` point at `replacement`. */
  redirect(item: Item, replacement: Item): void {
    const memory = this.#memory;
    const hash = memory.get(item, Field.hash);
    const table = this.#tableOf(hash);
    let previous = table[hash & (table.length - 1)]!;
    if (previous === item) {
      table[hash & (table.length - 1)] = replacement;
      return;
    }
    while (memory.get(previous, Field.link) !== item) previous = memory.get(previous, Field.link);
    memory.set(previous, Field.link, replacement);
  }

  #tableOf(hash: number): Int32Array {
    const old = this.#old;
    return old !== undefined && (hash & (old.length - 1)) >= this.#moved ? old : this.#buckets;
  }

  #insert(item: Item): void {
    const hash = this.#memory.get(item, Field.hash);
    const table = this.#tableOf(hash);
    this.#memory.set(item, Field.link, table[hash & (table.length - 1)]!);
    table[hash & (table.length - 1)] = item;
  }

  #grow(): void {
    if (this.#old === undefined) {
      this.#old = this.#buckets;
      this.#buckets = new Int32Array(this.#old.length * 2);
      this.#moved = 0;
    }
    for (let i = 0; i < BUCKETS_MOVED_PER_ADD; i++) {
      for (let item = this.#old[this.#moved++]!; item !== NONE;) {
        const next = this.#memory.get(item, Field.link);
        this.#insert(item);
        item = next;
      }
    }
    if (this.#moved === this.#old.length) this.#old = undefined;
  }
}
