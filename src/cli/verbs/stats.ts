import { MemcachedError, type Stats } from '../../client/index.js';
import { summarise } from '../cache/summary.js';
import { formatBytes, formatCount, formatShare } from '../text/format.js';
import { printJson, printTable } from './output.js';
import type { Verb } from './verb.js';

export const stats: Verb = async ({ client, wantsJson }) => {
  try {
    show(await client.stats(), wantsJson);
    return true;
  } catch (error) {
    if (error instanceof MemcachedError && error.code === 'PARTIAL')
      show(error.succeeded as Map<string, Stats>, wantsJson);
    throw error;
  }
};

function show(byServer: Map<string, Stats>, wantsJson: boolean): void {
  const summaries = [...byServer].map(([server, fields]) => summarise(server, fields));
  if (wantsJson) return summaries.forEach((summary) => printJson(summary));
  printTable([
    ['SERVER', 'HIT RATE', 'ITEMS', 'MEMORY', 'EVICTIONS', 'CONNECTIONS'],
    ...summaries.map(({ server, hits, misses, items, bytes, maxBytes, evictions, connections }) => [
      server,
      formatShare(hits, hits + misses),
      formatCount(items),
      `${formatBytes(bytes)} of ${formatBytes(maxBytes)}`,
      formatCount(evictions),
      formatCount(connections),
    ]),
  ]);
}
