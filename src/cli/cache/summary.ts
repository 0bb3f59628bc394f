import type { Stats } from '../../client/index.js';
import type { ServerSummary } from './records.js';

const WRITES =
  'cmd_set cmd_touch delete_hits delete_misses incr_hits incr_misses decr_hits decr_misses'.split(' ');

export function summarise(server: string, stats: Stats): ServerSummary {
  const count = (name: string): number => Number(stats[name]) || 0;
  return {
    server,
    version: String(stats.version ?? ''),
    uptime: count('uptime'),
    hits: count('get_hits'),
    misses: count('get_misses'),
    writes: WRITES.reduce((sum, name) => sum + count(name), 0),
    items: count('curr_items'),
    bytes: count('bytes'),
    maxBytes: count('limit_maxbytes'),
    evictions: count('evictions'),
    connections: count('curr_connections'),
  };
}
