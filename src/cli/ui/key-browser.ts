// Answers the page's questions about keys.

import type { KeyListing, KeyRow } from '../cache/records.js';
import type { Fleet } from './fleet.js';
import { byKey, KeyScans } from './key-scans.js';

const MAX_KEYS = 250_000;
const MAX_ROWS = 300;
const MAX_GROUPS = 40;

interface Query {
  readonly prefix: string;
  readonly search: string;
  readonly isFresh: boolean;
}

export class KeyBrowser {
  readonly #fleet: Fleet;
  readonly #scans: ReadonlyMap<string, KeyScans>;

  constructor(fleet: Fleet) {
    const maxKeys = Math.ceil(MAX_KEYS / fleet.size);
    this.#fleet = fleet;
    this.#scans = new Map(
      [...fleet].map(([server, client]) => [server, new KeyScans(server, client, maxKeys)]),
    );
  }

  async list({ prefix, search, isFresh }: Query, signal: AbortSignal): Promise<KeyListing> {
    if (isFresh) for (const each of this.#scans.values()) each.forget();
    const wanted = search.toLowerCase();
    const matches = (key: string): boolean => key.startsWith(prefix) && key.toLowerCase().includes(wanted);
    const query = prefix + search && `${prefix} ${search}`;
    const scans = await Promise.all(
      [...this.#scans.values()].map((each) => each.find(query, matches, signal)),
    );

    const time = Date.now();
    const rows = scans.flatMap((scan) =>
      scan.rows.filter(({ key, expiresAt }) => (expiresAt === 0 || expiresAt > time) && matches(key)),
    );
    if (search !== '' && matches(search) && !rows.some(({ key }) => key === search))
      rows.push(...(await this.#lookUp(search)));
    const groups = groupsOf(rows.sort(byKey), prefix.length);
    return {
      rows: rows.slice(0, MAX_ROWS),
      matches: rows.length,
      groups: groups.slice(0, MAX_GROUPS),
      otherGroups: Math.max(groups.length - MAX_GROUPS, 0),
      failures: scans.flatMap(({ failure }) => failure ?? []),
      scannedAt: Math.min(...scans.map((scan) => scan.time)),
      isCut: scans.some(({ isCut }) => isCut),
    };
  }

  forget(server: string, key: string): void {
    this.#scans.get(server)!.forgetKey(key);
  }

  /** A key that is spelt out is found even if it is newer than the scan. */
  async #lookUp(key: string): Promise<KeyRow[]> {
    const found = [...this.#fleet].map(async ([server, client]) => {
      const info = await client.inspect(key).catch(() => undefined);
      return info
        ? { key, server, bytes: info.bytes, expiresAt: info.ttl && Date.now() + info.ttl * 1000 }
        : [];
    });
    return (await Promise.all(found)).flat();
  }
}

function groupsOf(rows: readonly KeyRow[], start: number): KeyListing['groups'] {
  const groups = new Map<string, KeyListing['groups'][number]>();
  for (const { key, bytes } of rows) {
    const prefix = key.slice(0, key.indexOf(':', start) + 1);
    if (prefix === '') continue;
    const group = groups.get(prefix) ?? { prefix, count: 0, bytes: 0 };
    group.count++;
    group.bytes += bytes;
    groups.set(prefix, group);
  }
  // Ids make a group for each key, which helps nobody.
  return [...groups.values()]
    .filter(({ count }) => count > 1 || groups.size <= MAX_GROUPS)
    .sort((a, b) => b.count - a.count);
}
