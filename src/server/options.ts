import type { TlsOptions } from 'node:tls';

/** Settings of a bundled server. Each has memcached's default, and its flag is given in brackets. */
export interface ServerOptions {
  /** TCP port (`-p`). Default: 0, any free one. */
  port?: number;
  /** Address to listen on, or several (`-l`). Default: `'127.0.0.1'`. */
  host?: string | readonly string[];
  /** Listen on this Unix socket in place of a port (`-s`). */
  socketPath?: string;
  /** Permissions of the Unix socket (`-a`). Default: `0o700`. */
  socketMode?: number;
  /** Serve UDP too: `true` on the TCP port's number, or on the port given (`-U`). Default: `false`. */
  udp?: boolean | number;
  /** A multi-key UDP reply as one message (the default), or one for each item as memcached 1.6 sends it. */
  udpFraming?: 'packed' | 'per-item';
  /** Memory for items, in MiB (`-m`). Default: 64. */
  memoryMb?: number;
  /** Largest item in bytes, with its key and about 60 bytes of overhead (`-I`). Default: 1 MiB. */
  maxItemBytes?: number;
  /** Most clients connected at once (`-c`). Default: 1024. */
  maxConnections?: number;
  /** The memcached to behave as. Default: `'1.6'`. */
  dialect?: '1.6' | '1.2';
  /** Accept only this protocol; `'ascii'` includes meta (`-B`). Default: `'auto'`, by a client's first byte. */
  protocol?: 'auto' | 'ascii' | 'binary';
  /** Serve TLS, with Node's options such as `{ cert, key }` (`-Z`). UDP stays in the clear. Default: off. */
  tls?: TlsOptions;
  /** Passwords by user name. Clients must log in, by text authentication or SASL PLAIN (`-Y`). Default: none. */
  users?: Readonly<Record<string, string>>;
  /** Evict when memory is full; `false` refuses the write (`-M`). Default: `true`. */
  evictions?: boolean;
  /** Keep cas values (`-C` turns it off). Default: `true`. */
  cas?: boolean;
  /** Allow `flush_all` (`-F` turns it off). Default: `true`. */
  flushAll?: boolean;
  /** Allow `stats cachedump` and `lru_crawler metadump` (`-X` turns it off). Default: `true`. */
  dumping?: boolean;
  /** Allow the `shutdown` command (`-A`). Default: `false`. */
  shutdown?: boolean;
  /** Close a connection that is silent for this many seconds (`-o idle_timeout`). Default: 0, never. */
  idleTimeout?: number;
  /** Ratio of each chunk size to the one before (`-f`). Default: 1.25. */
  growthFactor?: number;
  /** Bytes for key and value in the smallest chunk (`-n`). Default: 48. */
  minChunkBytes?: number;
  /** Bytes in the largest chunk; larger items take several (`-o slab_chunk_max`). Default: 512 KiB. */
  maxChunkBytes?: number;
  /** Allow pages to move between size classes (`-o slab_reassign`). Default: `true`. */
  slabReassign?: boolean;
  /** Move pages never (0), when idle or much older (1), or at every eviction (2). Default: 1. */
  slabAutomove?: 0 | 1 | 2;
  /** A class gains a page when its age is below this share of the oldest one's. Default: 0.8. */
  slabAutomoveRatio?: number;
  /** One LRU queue for each class, or HOT, WARM and COLD. Default: `'segmented'`. */
  lruMode?: 'flat' | 'segmented';
  /** Allow `lru_crawler crawl` and `metadump` (`-o lru_crawler`). Default: `true`. */
  lruCrawler?: boolean;
  /** Percentage of a class that HOT may hold (`-o hot_lru_pct`). Default: 20. */
  hotLruPercent?: number;
  /** Percentage of a class that WARM may hold (`-o warm_lru_pct`). Default: 40. */
  warmLruPercent?: number;
  /** An item leaves HOT when idle for this multiple of COLD's age (`-o hot_max_factor`). Default: 0.2. */
  hotMaxFactor?: number;
  /** An item leaves WARM when idle for this multiple of COLD's age (`-o warm_max_factor`). Default: 2. */
  warmMaxFactor?: number;
  /** Items with a ttl up to this many seconds are never evicted (`-o temporary_ttl`). Default: -1, none. */
  temporaryTtl?: number;
  /** Answer `stats sizes` without `stats sizes_enable` first (`-o track_sizes`). Default: `false`. */
  trackSizes?: boolean;
  /** 1 logs connections' errors, 2 the traffic too (`-v`, `-vv`). Default: 0. */
  verbosity?: number;
  /** Receives each log line. Default: writes it to standard error. */
  log?: (line: string) => void;
}
