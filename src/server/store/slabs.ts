// Deals out chunks. Each page belongs to one size class and is cut into chunks of that size.
// The classes, and what an item counts as, are memcached's, so that both fill up at the same point.

import type { Clock } from '../clock.js';
import { ChunkList } from './chunk-list.js';
import { ClassCounters } from './counters.js';
import { Lru } from './lru.js';
import {
  type Chunk,
  CHUNK_ALIGNMENT,
  Field,
  HEADER_BYTES,
  type Memory,
  NONE,
  type Page,
  PAGE_BYTES,
} from './memory.js';
import type { StoreSettings } from './store-settings.js';

export const MAX_CLASS_ID = 63;

export class SlabClass {
  readonly id: number;
  readonly chunkBytes: number;
  readonly chunksPerPage: number;
  readonly pages = new Set<Page>();
  readonly free: ChunkList;
  readonly counters = new ClassCounters();
  readonly lru: Lru;
  /** The footprints of its items, added up. */
  itemBytes = 0;
  /** When it last gained a page. */
  grewAt = 0;
  /** The latest seconds in which it ran out of room, the last one first. */
  shortAt: number[] = [];

  constructor(id: number, chunkBytes: number, memory: Memory, settings: StoreSettings, clock: Clock) {
    this.id = id;
    this.chunkBytes = chunkBytes;
    this.chunksPerPage = Math.floor(PAGE_BYTES / chunkBytes);
    this.free = new ChunkList(memory);
    this.lru = new Lru(memory, settings, clock, this.counters);
  }
}

export class Slabs {
  /** From the smallest chunk to the largest. IDs start at 1. */
  readonly classes: readonly SlabClass[];
  readonly largest: SlabClass;
  /** Pages that no class holds. */
  readonly sparePages: Page[] = [];
  /** Pages that may hold dead items. */
  readonly duePages = new Set<Page>();
  readonly #clock: Clock;
  readonly #memory: Memory;
  readonly #settings: StoreSettings;

  constructor(memory: Memory, settings: StoreSettings, clock: Clock) {
    this.classes = chunkSizes(settings).map((size, i) => new SlabClass(i + 1, size, memory, settings, clock));
    this.largest = this.classes.at(-1)!;
    this.#clock = clock;
    this.#memory = memory;
    this.#settings = settings;
  }

  /** Pages, of 1 MiB each, held beyond the limit; negative while there is room. */
  get excessPages(): number {
    return this.#memory.pageCount - this.#settings.memoryMb;
  }

  /** What memcached would need for an item: header, cas, key and its NUL, flags unless 0, data and CR LF. */
  footprint(keyLength: number, flags: number, bytes: number): number {
    return HEADER_BYTES + (this.#settings.cas ? 8 : 0) + keyLength + 1 + (flags === 0 ? 0 : 4) + bytes + 2;
  }

  classFor(footprint: number): SlabClass {
    for (const slabClass of this.classes) {
      if (footprint <= slabClass.chunkBytes) return slabClass;
    }
    return this.largest;
  }

  classOf(chunk: Chunk): SlabClass {
    return this.classes[this.#memory.pageOf(chunk).classId - 1]!;
  }

  /** Gives a class another page, if the limit allows one. Returns whether it did. */
  grow(slabClass: SlabClass): boolean {
    // As in memcached, a class gets its first page even when the limit has been reached.
    const mayAddPage = this.excessPages < 0 || slabClass.pages.size === 0;
    const page = this.sparePages.pop() ?? (mayAddPage ? this.#memory.addPage() : undefined);
    if (page !== undefined) this.attach(page, slabClass);
    return page !== undefined;
  }

  /** Takes a free chunk into use. */
  claim(chunk: Chunk): Chunk {
    this.classOf(chunk).free.remove(chunk);
    this.#memory.pageOf(chunk).usedChunks++;
    return chunk;
  }

  /** Frees a chunk and those that continue it. */
  release(first: Chunk): void {
    const memory = this.#memory;
    for (let chunk = first; chunk !== NONE; chunk = memory.get(chunk, Field.continuation)) {
      memory.set(chunk, Field.state, 0);
      memory.pageOf(chunk).usedChunks--;
      this.classOf(chunk).free.add(chunk);
    }
  }

  attach(page: Page, slabClass: SlabClass): void {
    page.classId = slabClass.id;
    page.chunkBytes = slabClass.chunkBytes;
    page.usedChunks = 0;
    page.sweptChunks = 0;
    page.earliestDeath = Infinity;
    slabClass.pages.add(page);
    slabClass.grewAt = this.#clock.now;
    for (const chunk of page.chunks()) {
      this.#memory.set(chunk, Field.state, 0);
      slabClass.free.add(chunk);
    }
  }

  /** Takes an empty page from its class. */
  detach(page: Page): void {
    const slabClass = this.classes[page.classId - 1]!;
    slabClass.pages.delete(page);
    this.duePages.delete(page);
    for (const chunk of page.chunks()) slabClass.free.remove(chunk);
  }
}

function chunkSizes({ minChunkBytes, maxChunkBytes, growthFactor }: StoreSettings): number[] {
  const sizes: number[] = [];
  let size = HEADER_BYTES + minChunkBytes;
  while (sizes.length < MAX_CLASS_ID - 1 && size < maxChunkBytes / growthFactor) {
    size = Math.ceil(size / CHUNK_ALIGNMENT) * CHUNK_ALIGNMENT;
    sizes.push(size);
    size = Math.floor(size * growthFactor);
  }
  return [...sizes, maxChunkBytes];
}
