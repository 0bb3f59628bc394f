import type { TlsOptions } from 'node:tls';

/** An address with settings of its own. */
export interface ListenAddress {
  /** A host name or IP address. */
  host: string;
  /** Default: the server's `port`. */
  port?: number | undefined;
  /** Default: the server's `protocol`. */
  protocol?: 'auto' | 'ascii' | 'binary' | undefined;
}

/** Settings of a bundled server. Each has memcached's default, and its flag is given in brackets. */
export interface ServerOptions {
  /** TCP port (`-p`). Default: 0, any free one. */
  port?: number | undefined;
  /** Address to listen on, or several (`-l`). Default: `'127.0.0.1'`. */
  host?: string | readonly (string | ListenAddress)[] | undefined;
  /** Listen on this Unix socket in place of a port (`-s`). */
  socketPath?: string | undefined;
  /** Permissions of the Unix socket (`-a`). Default: `0o700`. */
  socketMode?: number | undefined;
  /** Serve UDP too: `true` on the TCP port's number, or on the port given (`-U`). Default: `false`. */
  udp?: boolean | number | undefined;
  /** A multi-key UDP reply as one message (the default), or one for each item as memcached 1.6 sends it. */
  udpFraming?: 'packed' | 'per-item' | undefined;
  /** Memory for items, in MiB (`-m`). Default: 64. */
  memoryMb?: number | undefined;
  /** Largest item in bytes, with its key and about 60 bytes of overhead (`-I`). Default: 1 MiB. */
  maxItemBytes?: number | undefined;
  /** Most clients connected at once (`-c`). Default: 1024. */
  maxConnections?: number | undefined;
  /** The memcached to behave as. Default: `'1.6'`, which is 1.6.18. */
  dialect?: '1.6' | '1.6.18' | '1.6.45' | '1.2' | undefined;
  /** Accept only this protocol; `'ascii'` includes meta (`-B`). Default: `'auto'`, by a client's first byte. */
  protocol?: 'auto' | 'ascii' | 'binary' | undefined;
  /** Serve TLS, with Node's options such as `{ cert, key }` (`-Z`). UDP stays in the clear. Default: off. */
  tls?: TlsOptions | undefined;
  /** Passwords by user name. Clients must log in, by text authentication or SASL PLAIN (`-Y`). Default: none. */
  users?: Readonly<Record<string, string>> | undefined;
  /** Evict when memory is full; `false` refuses the write (`-M`). Default: `true`. */
  evictions?: boolean | undefined;
  /** Keep cas values (`-C` turns it off). Default: `true`. */
  cas?: boolean | undefined;
  /** Allow `flush_all` (`-F` turns it off). Default: `true`. */
  flushAll?: boolean | undefined;
  /** Allow `stats cachedump` and `lru_crawler metadump` (`-X` turns it off). Default: `true`. */
  dumping?: boolean | undefined;
  /** Allow `watch` (`-W` turns it off). Default: `true`. */
  watch?: boolean | undefined;
  /** Count commands by key prefix without `stats detail on` first (`-D`). Default: `false`. */
  detail?: boolean | undefined;
  /** The character that ends such a prefix (`-D`). Default: `':'`. */
  prefixDelimiter?: string | undefined;
  /** Requests of one connection that are served before the others get a turn (`-R`). Default: 20. */
  requestsPerTurn?: number | undefined;
  /** Allow the `shutdown` command (`-A`). Default: `false`. */
  shutdown?: boolean | undefined;
  /** Close a connection that is silent for this many seconds (`-o idle_timeout`). Default: 0, never. */
  idleTimeout?: number | undefined;
  /** Ratio of each chunk size to the one before (`-f`). Default: 1.25. */
  growthFactor?: number | undefined;
  /** Bytes for key and value in the smallest chunk (`-n`). Default: 48. */
  minChunkBytes?: number | undefined;
  /** Bytes in the largest chunk; larger items take several (`-o slab_chunk_max`). Default: 512 KiB. */
  maxChunkBytes?: number | undefined;
  /** Allow pages to move between size classes (`-o slab_reassign`). Default: `true`. */
  slabReassign?: boolean | undefined;
  /** Move pages never (0), when idle or much older (1), or at every eviction (2). Default: 1. */
  slabAutomove?: 0 | 1 | 2 | undefined;
  /** A class gains a page when its age is below this share of the oldest one's. Default: 0.8. */
  slabAutomoveRatio?: number | undefined;
  /** Seconds by which automove judges a class (`-o slab_automove_window`). Default: 30. */
  slabAutomoveWindow?: number | undefined;
  /** One LRU queue for each class, or HOT, WARM and COLD. Default: `'segmented'`. */
  lruMode?: 'flat' | 'segmented' | undefined;
  /** Allow `lru_crawler crawl` and `metadump` (`-o lru_crawler`). Default: `true`. */
  lruCrawler?: boolean | undefined;
  /** Microseconds that the search for dead items rests for each thousand (`-o lru_crawler_sleep`). Default: 100. */
  lruCrawlerSleep?: number | undefined;
  /** Most items of a class that `lru_crawler crawl` looks at (`-o lru_crawler_tocrawl`). Default: 0, all. */
  lruCrawlerLimit?: number | undefined;
  /** Percentage of a class that HOT may hold (`-o hot_lru_pct`). Default: 20. */
  hotLruPercent?: number | undefined;
  /** Percentage of a class that WARM may hold (`-o warm_lru_pct`). Default: 40. */
  warmLruPercent?: number | undefined;
  /** An item leaves HOT when idle for this multiple of COLD's age (`-o hot_max_factor`). Default: 0.2. */
  hotMaxFactor?: number | undefined;
  /** An item leaves WARM when idle for this multiple of COLD's age (`-o warm_max_factor`). Default: 2. */
  warmMaxFactor?: number | undefined;
  /** Items with a ttl up to this many seconds are not evicted by the LRU (`-o temporary_ttl`). Default: -1, none. */
  temporaryTtl?: number | undefined;
  /** Answer `stats sizes` without `stats sizes_enable` first (`-o track_sizes`). Default: `false`. */
  trackSizes?: boolean | undefined;
  /** 1 logs connections' errors, 2 the traffic too (`-v`, `-vv`). Default: 0. */
  verbosity?: number | undefined;
  /** Receives each log line. Default: writes it to standard error. */
  log?: (line: string) => void;
}
