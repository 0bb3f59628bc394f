// The items that the store holds, and their lifetimes. An item is in the index exactly when it is
// in an LRU queue. One that has expired or been flushed is dead, and is removed when next met.

import { NEVER } from '../../shared/expiry.js';
import type { Clock } from '../clock.js';
import { StoreCounters } from './counters.js';
import { KeyIndex } from './key-index.js';
import { ALL_MARKS, Field, type Item, Mark, Memory, NONE, type Page } from './memory.js';
import { type SlabClass, Slabs } from './slabs.js';
import type { StoreSettings } from './store-settings.js';

export class Items {
  readonly memory = new Memory();
  readonly index = new KeyIndex(this.memory);
  readonly counters = new StoreCounters();
  readonly slabs: Slabs;
  readonly #clock: Clock;
  #lastVersion = 0;
  /** Items up to this version have been flushed. */
  #flushedVersion = 0;
  /** No item dies before this time. */
  #earliestDeath = Infinity;

  constructor(settings: StoreSettings, clock: Clock) {
    this.slabs = new Slabs(this.memory, settings, clock);
    this.#clock = clock;
  }

  footprint(item: Item): number {
    const { memory } = this;
    return this.slabs.footprint(
      memory.keyLength(item),
      memory.get(item, Field.flags),
      memory.get(item, Field.bytes),
    );
  }

  isDead(item: Item): boolean {
    const expiresAt = this.memory.get(item, Field.expiresAt);
    return (expiresAt !== NEVER && expiresAt <= this.#clock.now) || this.#isFlushed(item);
  }

  /** The item under a key, unless it is dead. */
  find(key: string, hash?: number): Item {
    const item = this.index.find(key, hash);
    if (item === NONE || !this.isDead(item)) return item;
    if (this.#isFlushed(item)) this.counters.get_flushed++;
    else this.counters.get_expired++;
    this.remove(item);
    return NONE;
  }

  /** Makes a filled chunk an item. Its key must be free. */
  add(item: Item): void {
    this.index.add(item);
    this.#enter(item);
  }

  remove(item: Item): void {
    this.index.remove(item);
    this.#leave(item);
    this.slabs.release(item);
  }

  /** Makes an item a new one under the same key, with what `refill` puts into it. */
  renew(item: Item, refill: () => void): void {
    this.#leave(item);
    this.memory.unmark(item, ALL_MARKS);
    refill();
    this.#enter(item);
  }

  /** Moves an item of one chunk into another chunk of its class. */
  relocate(item: Item, target: Item): void {
    this.memory.copyChunk(item, target);
    this.index.redirect(item, target);
    this.slabs.classOf(item).lru.queueOf(item).adopt(target);
    this.#noteExpiry(target);
    this.slabs.release(item);
  }

  renewVersion(item: Item): void {
    this.memory.setVersion(item, ++this.#lastVersion);
  }

  setExpiry(item: Item, expiresAt: number): void {
    this.memory.set(item, Field.expiresAt, expiresAt);
    this.#noteExpiry(item);
  }

  flush(): void {
    // A flush uses up a cas value in memcached. Doing the same gives both the same values throughout.
    this.#flushedVersion = ++this.#lastVersion;
    this.#earliestDeath = 0;
    for (const { pages } of this.slabs.classes) {
      for (const page of pages) page.earliestDeath = 0;
    }
  }

  /**
   * Removes dead items, a page at a time, until `isEnough` says so. Only pages in which something
   * is due to die are read, so this costs nothing while everything lives.
   */
  reclaim(first: SlabClass, isEnough: () => boolean): void {
    if (this.#earliestDeath > this.#clock.now) return;
    let earliestDeath = Infinity;
    for (const slabClass of new Set([first, ...this.slabs.classes])) {
      for (const page of slabClass.pages) {
        if (page.earliestDeath <= this.#clock.now) {
          slabClass.counters.reclaimed += this.#sweep(page, slabClass);
          if (isEnough()) return;
        }
        earliestDeath = Math.min(earliestDeath, page.earliestDeath);
      }
    }
    this.#earliestDeath = earliestDeath;
  }

  /** Removes every dead item of these classes, as memcached's crawler does in the background. */
  crawl(classes: readonly SlabClass[]): void {
    for (const slabClass of classes) {
      for (const page of slabClass.pages) {
        if (page.earliestDeath > this.#clock.now) continue;
        slabClass.counters.crawler_items_checked += page.usedChunks;
        slabClass.counters.crawler_reclaimed += this.#sweep(page, slabClass);
      }
    }
  }

  #enter(item: Item): void {
    const slabClass = this.slabs.classOf(item);
    this.memory.mark(item, Mark.linked);
    this.memory.set(item, Field.accessedAt, this.#clock.now);
    this.renewVersion(item);
    this.#noteExpiry(item);
    slabClass.lru.add(item);
    slabClass.itemBytes += this.footprint(item);
    this.counters.total_items++;
  }

  #leave(item: Item): void {
    const slabClass = this.slabs.classOf(item);
    slabClass.lru.remove(item);
    slabClass.itemBytes -= this.footprint(item);
  }

  /** Removes the dead items of a page, and counts them. */
  #sweep(page: Page, { counters }: SlabClass): number {
    let removed = 0;
    page.earliestDeath = Infinity;
    for (const chunk of page.chunks()) {
      if (!this.memory.has(chunk, Mark.linked)) continue;
      if (this.isDead(chunk)) {
        if (!this.memory.has(chunk, Mark.fetched)) counters.expired_unfetched++;
        this.remove(chunk);
        removed++;
      } else {
        this.#noteExpiry(chunk);
      }
    }
    return removed;
  }

  #isFlushed(item: Item): boolean {
    return this.memory.version(item) <= this.#flushedVersion;
  }

  #noteExpiry(item: Item): void {
    const expiresAt = this.memory.get(item, Field.expiresAt);
    if (expiresAt === NEVER) return;
    const page = this.memory.pageOf(item);
    page.earliestDeath = Math.min(page.earliestDeath, expiresAt);
    this.#earliestDeath = Math.min(this.#earliestDeath, expiresAt);
  }
}
