// Moves pages between size classes, on request or by itself. memcached judges a class by a window of
// seconds, so a burst moves nothing. The same holds here, or a test could pass here and fail there.

import type { Clock } from '../clock.js';
import type { Items } from './items.js';
import { COLD } from './lru.js';
import { type Chunk, Field, Mark, NONE, type Page } from './memory.js';
import type { SlabClass } from './slabs.js';
import type { StoreSettings } from './store-settings.js';

export type ReassignResult = 'ok' | 'same' | 'bad_class' | 'no_spare';

/** In `slabs reassign`: as a source, any class that can spare a page. */
const ANY_CLASS = -1;
/** In `slabs reassign`: the pages that no class holds. */
const SPARE_POOL = 0;
/** A class with this many pages' worth of free chunks has one too many. */
const IDLE_PAGES = 2.5;
/** A class must have evicted in this share of the window's seconds to take a page that is in use. */
const NEEDY_SHARE = 0.25;

export class PageMover {
  readonly #items: Items;
  readonly #settings: StoreSettings;
  readonly #clock: Clock;
  #lastComparedAt = 0;

  constructor(items: Items, settings: StoreSettings, clock: Clock) {
    this.#items = items;
    this.#settings = settings;
    this.#clock = clock;
  }

  reassign(sourceId: number, targetId: number): ReassignResult {
    const { slabs } = this.#items;
    if (sourceId === targetId) return 'same';
    const target = slabs.classes[targetId - 1];
    const source = sourceId === ANY_CLASS ? this.#richest(target) : slabs.classes[sourceId - 1];
    if ((!source && sourceId !== SPARE_POOL) || (!target && targetId !== SPARE_POOL)) return 'bad_class';
    if ((source?.pages.size ?? slabs.sparePages.length) < 2) return 'no_spare';
    this.#give(source ? this.#vacate(source) : slabs.sparePages.pop()!, target);
    return 'ok';
  }

  /** Gives a class, or else the pool, a page that another hasn't needed for a whole window. Returns whether it did. */
  moveIdlePage(target: SlabClass | undefined): boolean {
    if (!this.#isAutomatic) return false;
    const since = this.#clock.now - this.#settings.slabAutomoveWindow;
    const source = this.#items.slabs.classes.find(
      (each) => hasIdlePage(each) && each !== target && each.grewAt < since && (each.shortAt[0] ?? 0) < since,
    );
    if (source !== undefined) this.#give(this.#vacate(source), target);
    return source !== undefined;
  }

  /** Gives a class that would have to evict a page that is in use, if one is found. Returns whether it did. */
  relieve(needy: SlabClass): boolean {
    const { slabAutomove, slabAutomoveWindow, evictions } = this.#settings;
    const { now } = this.#clock;
    if (needy.shortAt[0] !== now)
      needy.shortAt = [now, ...needy.shortAt.filter((second) => second > now - slabAutomoveWindow)];
    if (!this.#isAutomatic || !evictions) return false;
    const source = slabAutomove === 2 ? this.#richest(needy) : this.#muchOlderThan(needy);
    if (source !== undefined) this.#give(this.#vacate(source), needy);
    return source !== undefined;
  }

  /** Frees pages until the memory limit holds again, or nothing more can be given up. */
  shrinkToLimit(): void {
    const { slabs, memory } = this.#items;
    while (slabs.excessPages > 0) {
      const source = this.#settings.evictions ? this.#richest(undefined) : slabs.classes.find(hasIdlePage);
      const page = slabs.sparePages.pop() ?? (source && this.#vacate(source));
      if (page === undefined) return;
      memory.dropPage(page);
    }
  }

  get #isAutomatic(): boolean {
    return this.#settings.slabReassign && this.#settings.slabAutomove !== 0;
  }

  /** The class with the most pages, if it has two. */
  #richest(except: SlabClass | undefined): SlabClass | undefined {
    return this.#best(except, 2, ({ pages }) => pages.size);
  }

  /** Moves at most one page a second, so that a burst can't drain another class. */
  #muchOlderThan(needy: SlabClass): SlabClass | undefined {
    const { now, startedAt } = this.#clock;
    const window = this.#settings.slabAutomoveWindow;
    if (now - startedAt <= window || needy.shortAt.length <= window * NEEDY_SHARE) return undefined;
    if (this.#lastComparedAt === now) return undefined;
    this.#lastComparedAt = now;
    const oldest = this.#best(needy, 3, ({ lru }) => lru.age(COLD));
    // Ages are whole seconds, so a difference of one is noise.
    const isMuchOlder =
      oldest && needy.lru.age(COLD) + 1 < oldest.lru.age(COLD) * this.#settings.slabAutomoveRatio;
    return isMuchOlder ? oldest : undefined;
  }

  #best(
    except: SlabClass | undefined,
    minPages: number,
    score: (slabClass: SlabClass) => number,
  ): SlabClass | undefined {
    let best: SlabClass | undefined;
    for (const candidate of this.#items.slabs.classes) {
      if (candidate === except || candidate.pages.size < minPages) continue;
      if (best === undefined || score(candidate) > score(best)) best = candidate;
    }
    return best;
  }

  #give(page: Page, target: SlabClass | undefined): void {
    const { slabs, counters } = this.#items;
    if (target === undefined) slabs.sparePages.push(page);
    else slabs.attach(page, target);
    counters.slabs_moved++;
  }

  /** Empties the class's emptiest page. Its items move to free chunks in other pages while those last. */
  #vacate(source: SlabClass): Page {
    const items = this.#items;
    const { memory, slabs, counters } = items;
    const page = [...source.pages].reduce((a, b) => (b.usedChunks < a.usedChunks ? b : a));
    const refuges = this.#freeChunksOutside(page, source);
    for (const chunk of page.chunks()) {
      if (!memory.has(chunk, Mark.linked | Mark.continuation)) continue;
      const item = memory.has(chunk, Mark.linked) ? chunk : memory.get(chunk, Field.link);
      const isLive = !items.isDead(item);
      const refuge = isLive && memory.get(item, Field.continuation) === NONE ? refuges.pop() : undefined;
      if (refuge !== undefined) {
        items.relocate(item, slabs.claim(refuge));
        counters.slab_reassign_rescues++;
      } else {
        items.remove(item);
        if (isLive) counters.slab_reassign_evictions_nomem++;
      }
    }
    slabs.detach(page);
    return page;
  }

  #freeChunksOutside(page: Page, source: SlabClass): Chunk[] {
    const chunks: Chunk[] = [];
    for (const chunk of source.free) {
      if (chunks.length === page.usedChunks) break;
      if (this.#items.memory.pageOf(chunk) !== page) chunks.push(chunk);
    }
    return chunks;
  }
}

function hasIdlePage({ free, chunksPerPage }: SlabClass): boolean {
  return free.length > chunksPerPage * IDLE_PAGES;
}
