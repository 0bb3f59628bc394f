// Finds room for a new item. In order of preference: a free chunk, a new page, the place of dead
// items, a page from another class, and last the place of a live item.

import { NEVER } from '../../shared/expiry.js';
import type { Clock } from '../clock.js';
import type { Items } from './items.js';
import { type Chunk, Field, HEADER_BYTES, type Item, Mark, NONE } from './memory.js';
import type { PageMover } from './page-mover.js';
import type { SlabClass } from './slabs.js';
import type { StoreSettings } from './store-settings.js';

export class Allocator {
  readonly #items: Items;
  readonly #mover: PageMover;
  readonly #settings: StoreSettings;
  readonly #clock: Clock;

  constructor(items: Items, mover: PageMover, settings: StoreSettings, clock: Clock) {
    this.#items = items;
    this.#mover = mover;
    this.#settings = settings;
    this.#clock = clock;
  }

  /** A filled item that is not yet in the store, or `NONE`. Any item in the store may be gone afterwards. */
  create(key: string, data: Buffer, flags: number, expiresAt: number): Item {
    const { memory, slabs, index } = this.#items;
    const slabClass = slabs.classFor(slabs.footprint(key.length, flags, data.length));
    const item = this.#obtain(slabClass, true);
    if (item !== NONE) memory.initialise(item, key);
    if (item === NONE || !this.#extend(item, data.length)) {
      slabs.release(item);
      slabClass.counters.outofmemory++;
      return NONE;
    }
    memory.set(item, Field.hash, index.hash(key));
    memory.fill(item, data, flags, expiresAt);
    return item;
  }

  /** Chains further chunks to an item until they hold `bytes`. */
  #extend(item: Item, bytes: number): boolean {
    const { memory, slabs } = this.#items;
    for (let last = item, left = bytes - memory.capacity(item); left > 0; left -= memory.capacity(last)) {
      // No page moves here: it might be the one that holds the half-built item.
      const chunk =
        this.#obtain(slabs.classFor(HEADER_BYTES + left), false) || this.#obtain(slabs.largest, false);
      if (chunk === NONE) return false;
      memory.initialise(chunk, '');
      memory.mark(chunk, Mark.continuation);
      memory.set(chunk, Field.link, item);
      memory.set(last, Field.continuation, chunk);
      last = chunk;
    }
    return true;
  }

  #obtain(slabClass: SlabClass, mayMovePages: boolean): Chunk {
    const { slabs } = this.#items;
    const chunk = slabs.take(slabClass);
    if (chunk !== NONE) return chunk;

    slabClass.counters.direct_reclaims++;
    this.#items.reclaim(slabClass, () => slabClass.free.length > 0);
    if (slabClass.free.length === 0 && mayMovePages) this.#mover.automove(slabClass);
    if (slabClass.free.length === 0 && this.#settings.evictions) this.#evictFrom(slabClass);
    return slabs.take(slabClass);
  }

  #evictFrom({ lru, counters }: SlabClass): void {
    const { memory } = this.#items;
    const victim = lru.victim();
    if (victim === NONE) return;
    counters.evicted++;
    counters.evicted_time = this.#clock.now - memory.get(victim, Field.accessedAt);
    if (memory.get(victim, Field.expiresAt) !== NEVER) counters.evicted_nonzero++;
    if (!memory.has(victim, Mark.fetched)) counters.evicted_unfetched++;
    if (memory.has(victim, Mark.active)) counters.evicted_active++;
    this.#items.remove(victim);
  }
}
