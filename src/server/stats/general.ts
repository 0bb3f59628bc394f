// Plain `stats` and `stats settings`.

import { MIB } from '../../shared/limits.js';
import type { Engine } from '../engine.js';
import type { ClassCounters } from '../store/counters.js';
import type { SlabClass } from '../store/slabs.js';

export type StatFields = Record<string, string | number>;

const SUMMED_COUNTERS = [
  'cmd_set',
  'delete_hits',
  'incr_hits',
  'decr_hits',
  'cas_hits',
  'cas_badval',
  'touch_hits',
  'expired_unfetched',
  'evicted_unfetched',
  'evicted_active',
  'reclaimed',
  'crawler_reclaimed',
  'crawler_items_checked',
  'moves_to_cold',
  'moves_to_warm',
  'moves_within_lru',
  'direct_reclaims',
] as const satisfies readonly (keyof ClassCounters)[];

export function getHits({ counters }: SlabClass): number {
  return counters.hits.reduce((sum, hits) => sum + hits);
}

export function generalStats(engine: Engine): StatFields {
  const { clock, dialect, settings, peers } = engine;
  const { slabs, index, counters } = engine.store.items;
  const total = (count: (slabClass: SlabClass) => number): number =>
    slabs.classes.reduce((sum, each) => sum + count(each), 0);
  const cpu = process.cpuUsage();
  const cpuTime = (microseconds: number): string =>
    (microseconds / 1e6).toFixed(6).replace('.', dialect.cpuTimeSeparator);

  const fields: StatFields = {
    pid: process.pid,
    uptime: clock.now - engine.startedAt,
    time: clock.now,
    version: dialect.version,
    pointer_size: process.arch.endsWith('64') ? 64 : 32,
    rusage_user: cpuTime(cpu.user),
    rusage_system: cpuTime(cpu.system),
    threads: 1,
    max_connections: settings.maxConnections,
    curr_connections: peers.size,
    connection_structures: peers.size,
    accepting_conns: Number(peers.size < settings.maxConnections),
    ...engine.traffic,
    limit_maxbytes: settings.memoryMb * MIB,
    bytes: total(({ itemBytes }) => itemBytes),
    curr_items: index.size,
    hash_power_level: Math.log2(index.bucketCount),
    hash_bytes: index.bucketCount * Int32Array.BYTES_PER_ELEMENT,
    slab_global_page_pool: slabs.sparePages.length,
    get_hits: total(getHits),
    evictions: total((each) => each.counters.evicted),
    ...counters,
    ...Object.fromEntries(SUMMED_COUNTERS.map((name) => [name, total((each) => each.counters[name])])),
  };
  return dialect.statNames
    ? Object.fromEntries(dialect.statNames.map((name) => [name, fields[name]!]))
    : fields;
}

export function settingsStats({ settings, store, port, udpPort, startedAt }: Engine): StatFields {
  const yesNo = (isOn: boolean): string => (isOn ? 'yes' : 'no');
  return {
    maxbytes: settings.memoryMb * MIB,
    maxconns: settings.maxConnections,
    tcpport: port,
    udpport: udpPort ?? 0,
    inter: [settings.host].flat().join(','),
    verbosity: settings.verbosity,
    oldest: Math.max(store.flushTime - startedAt, 0),
    evictions: settings.evictions ? 'on' : 'off',
    domain_socket: settings.socketPath ?? 'NULL',
    umask: settings.socketMode.toString(8),
    shutdown_command: yesNo(settings.shutdown),
    growth_factor: settings.growthFactor.toFixed(2),
    chunk_size: settings.minChunkBytes,
    num_threads: 1,
    cas_enabled: yesNo(settings.cas),
    binding_protocol: settings.protocol === 'auto' ? 'auto-negotiate' : settings.protocol,
    auth_enabled_sasl: yesNo(settings.users !== undefined && settings.protocol !== 'ascii'),
    auth_enabled_ascii: yesNo(settings.users !== undefined && settings.protocol !== 'binary'),
    ssl_enabled: yesNo(settings.tls !== undefined),
    item_size_max: settings.maxItemBytes,
    slab_reassign: yesNo(settings.slabReassign),
    slab_automove: settings.slabAutomove,
    slab_automove_ratio: settings.slabAutomoveRatio.toFixed(2),
    slab_chunk_max: settings.maxChunkBytes,
    lru_crawler: yesNo(settings.lruCrawler),
    flush_enabled: yesNo(settings.flushAll),
    dump_enabled: yesNo(settings.dumping),
    lru_segmented: yesNo(settings.lruMode === 'segmented'),
    hot_lru_pct: settings.hotLruPercent,
    warm_lru_pct: settings.warmLruPercent,
    hot_max_factor: settings.hotMaxFactor.toFixed(2),
    warm_max_factor: settings.warmMaxFactor.toFixed(2),
    temp_lru: yesNo(settings.temporaryTtl >= 0),
    // memcached shows its built-in 61 while the TEMP queue is off.
    temporary_ttl: settings.temporaryTtl >= 0 ? settings.temporaryTtl : 61,
    idle_timeout: settings.idleTimeout,
    track_sizes: yesNo(settings.trackSizes),
  };
}
