// The order in which one size class gives up its items.
//
// Segmented: new items enter HOT and drain to COLD. Those read twice go to WARM instead, where a
// scan can't reach them, because eviction takes from COLD. Flat: everything is in COLD.
// In both, short-lived items may go to TEMP, which is never evicted from.
//
// memcached balances its queues in a background thread. Here each write does its share.

import { NEVER } from '../../shared/expiry.js';
import type { Clock } from '../clock.js';
import { ChunkList } from './chunk-list.js';
import type { ClassCounters } from './counters.js';
import { Field, type Item, Mark, type Memory, NONE } from './memory.js';
import type { StoreSettings } from './store-settings.js';

export const HOT = 0;
export const WARM = 1;
export const COLD = 2;
export const TEMP = 3;

/** In flat mode an item moves to the front at most this often, as in memcached. */
const FLAT_BUMP_SECONDS = 60;
/** Bounds the work of one write. */
const MAX_MOVES = 16;

export class Lru {
  readonly queues: readonly [hot: ChunkList, warm: ChunkList, cold: ChunkList, temp: ChunkList];
  readonly #memory: Memory;
  readonly #settings: StoreSettings;
  readonly #clock: Clock;
  readonly #counters: ClassCounters;

  constructor(memory: Memory, settings: StoreSettings, clock: Clock, counters: ClassCounters) {
    this.queues = [
      new ChunkList(memory),
      new ChunkList(memory),
      new ChunkList(memory),
      new ChunkList(memory),
    ];
    this.#memory = memory;
    this.#settings = settings;
    this.#clock = clock;
    this.#counters = counters;
  }

  get length(): number {
    return this.#evictableCount + this.queues[TEMP].length;
  }

  get #evictableCount(): number {
    return this.queues[HOT].length + this.queues[WARM].length + this.queues[COLD].length;
  }

  /** Seconds since the oldest item of a queue was used. */
  age(queue: number): number {
    const { oldest } = this.queues[queue]!;
    return oldest === NONE ? 0 : this.#clock.now - this.#memory.get(oldest, Field.accessedAt);
  }

  queueOf(item: Item): ChunkList {
    return this.queues[this.#memory.queue(item)]!;
  }

  add(item: Item): void {
    const { lruMode, temporaryTtl, hotLruPercent, hotMaxFactor } = this.#settings;
    const expiresAt = this.#memory.get(item, Field.expiresAt);
    if (temporaryTtl >= 0 && expiresAt !== NEVER && expiresAt - this.#clock.now <= temporaryTtl) {
      this.#enter(item, TEMP);
    } else if (lruMode === 'flat') {
      this.#enter(item, COLD);
      // What an earlier segmented mode left behind.
      this.#drain(HOT, 0, 0);
      this.#drain(WARM, 0, 0);
    } else {
      this.#enter(item, HOT);
      this.#drain(HOT, hotLruPercent, hotMaxFactor);
    }
  }

  remove(item: Item): void {
    this.queueOf(item).remove(item);
  }

  /** Notes that a client read the item. */
  recordRead(item: Item): void {
    const memory = this.#memory;
    if (this.#settings.lruMode === 'flat') {
      memory.mark(item, Mark.fetched);
      this.refresh(item);
    } else if (!memory.has(item, Mark.fetched)) {
      memory.mark(item, Mark.fetched);
    } else if (!memory.has(item, Mark.active)) {
      memory.mark(item, Mark.active);
      this.refresh(item);
    }
  }

  /** Notes that the item is still wanted. */
  refresh(item: Item): void {
    const memory = this.#memory;
    const { now } = this.#clock;
    if (this.#settings.lruMode === 'segmented') {
      memory.set(item, Field.accessedAt, now);
      if (memory.queue(item) === COLD && memory.has(item, Mark.active)) this.#promote(item);
    } else if (memory.get(item, Field.accessedAt) < now - FLAT_BUMP_SECONDS) {
      memory.set(item, Field.accessedAt, now);
      this.#move(item, memory.queue(item));
    }
  }

  /** The item to evict, or `NONE` if only TEMP holds any. */
  victim(): Item {
    this.#drain(WARM, this.#settings.warmLruPercent, this.#settings.warmMaxFactor);
    const [hot, warm, cold] = this.queues;
    return cold.oldest || hot.oldest || warm.oldest;
  }

  /** Moves items off the end of a queue that holds more than its share, or items idle for too long. */
  #drain(queue: typeof HOT | typeof WARM, maxPercent: number, maxAgeFactor: number): void {
    const list = this.queues[queue];
    for (let moves = 0; moves < MAX_MOVES && list.length > 0; moves++) {
      const isCrowded = list.length * 100 > this.#evictableCount * maxPercent;
      // Ages are whole seconds. Under a fast scan COLD's reads 0, and one tick would make everything too old.
      if (!isCrowded && this.age(queue) <= (this.age(COLD) + 1) * maxAgeFactor) return;
      if (this.#memory.has(list.oldest, Mark.active)) {
        this.#promote(list.oldest);
      } else {
        this.#counters.moves_to_cold++;
        this.#move(list.oldest, COLD);
      }
    }
  }

  #promote(item: Item): void {
    if (this.#memory.queue(item) === WARM) this.#counters.moves_within_lru++;
    else this.#counters.moves_to_warm++;
    this.#memory.unmark(item, Mark.active);
    this.#move(item, WARM);
  }

  #move(item: Item, queue: number): void {
    this.remove(item);
    this.#enter(item, queue);
  }

  #enter(item: Item, queue: number): void {
    this.#memory.setQueue(item, queue);
    this.queues[queue]!.add(item);
  }
}
