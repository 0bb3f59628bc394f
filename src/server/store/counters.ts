// What the store counts, under the names that `stats` gives them.

export class ClassCounters {
  cmd_set = 0;
  delete_hits = 0;
  incr_hits = 0;
  decr_hits = 0;
  cas_hits = 0;
  cas_badval = 0;
  touch_hits = 0;
  evicted = 0;
  evicted_nonzero = 0;
  evicted_time = 0;
  evicted_unfetched = 0;
  evicted_active = 0;
  outofmemory = 0;
  reclaimed = 0;
  expired_unfetched = 0;
  crawler_reclaimed = 0;
  crawler_items_checked = 0;
  moves_to_cold = 0;
  moves_to_warm = 0;
  moves_within_lru = 0;
  direct_reclaims = 0;
  /** Get hits, by LRU queue. */
  hits = [0, 0, 0, 0];
}

export class StoreCounters {
  cmd_get = 0;
  cmd_touch = 0;
  cmd_flush = 0;
  get_misses = 0;
  get_expired = 0;
  get_flushed = 0;
  delete_misses = 0;
  incr_misses = 0;
  decr_misses = 0;
  cas_misses = 0;
  touch_misses = 0;
  store_too_large = 0;
  store_no_memory = 0;
  total_items = 0;
  slabs_moved = 0;
  slab_reassign_rescues = 0;
  slab_reassign_evictions_nomem = 0;
  lru_crawler_starts = 0;
  lru_maintainer_juggles = 0;
}
