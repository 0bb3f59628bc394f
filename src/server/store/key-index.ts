import { randomInt } from 'node:crypto';
import { Field, type Item, type Memory, NONE } from './memory.js';

const FIRST_BUCKETS = 256;

/**
 * Finds items by key: a hash table chained through the items' headers. A `Map` would keep
 * every key on the JavaScript heap a second time, outside the memory limit.
 */
export class KeyIndex {
  size = 0;
  readonly #memory: Memory;
  readonly #seed = randomInt(2 ** 31);
  #buckets = new Int32Array(FIRST_BUCKETS);

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  get bucketCount(): number {
    return this.#buckets.length;
  }

  /** FNV-1a, folded to 30 bits so that it stays a small integer. */
  hash(key: string): number {
    let hash = this.#seed;
    for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x0100_0193);
    return (hash ^ (hash >>> 15)) & 0x3fff_ffff;
  }

  find(key: string, hash = this.hash(key)): Item {
    const memory = this.#memory;
    let item = this.#buckets[hash & (this.#buckets.length - 1)]!;
    while (item !== NONE && !(memory.get(item, Field.hash) === hash && memory.hasKey(item, key))) {
      item = memory.get(item, Field.link);
    }
    return item;
  }

  add(item: Item): void {
    if (++this.size > this.#buckets.length) this.#grow();
    this.#insert(item);
  }

  remove(item: Item): void {
    this.redirect(item, this.#memory.get(item, Field.link));
    this.size--;
  }

  /** Makes whatever points at `item` point at `replacement`. */
  redirect(item: Item, replacement: Item): void {
    const memory = this.#memory;
    const bucket = this.#bucketOf(item);
    let previous = this.#buckets[bucket]!;
    if (previous === item) {
      this.#buckets[bucket] = replacement;
      return;
    }
    while (memory.get(previous, Field.link) !== item) previous = memory.get(previous, Field.link);
    memory.set(previous, Field.link, replacement);
  }

  #bucketOf(item: Item): number {
    return this.#memory.get(item, Field.hash) & (this.#buckets.length - 1);
  }

  #insert(item: Item): void {
    const bucket = this.#bucketOf(item);
    this.#memory.set(item, Field.link, this.#buckets[bucket]!);
    this.#buckets[bucket] = item;
  }

  #grow(): void {
    const old = this.#buckets;
    this.#buckets = new Int32Array(old.length * 2);
    for (let item of old) {
      while (item !== NONE) {
        const next = this.#memory.get(item, Field.link);
        this.#insert(item);
        item = next;
      }
    }
  }
}
