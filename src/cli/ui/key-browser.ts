// Answers the page's questions about keys from one scan, so that typing in the search field doesn't scan again.

import { clearTimeout, now, setTimeout } from '../../shared/timers.js';
import type { KeyListing, KeyRow, ServerFailure } from '../cache/records.js';
import { failureOf, type Fleet } from './fleet.js';

const MAX_KEYS = 250_000;
const MAX_ROWS = 300;
const MAX_GROUPS = 40;
const MIN_LIFE_MS = 1500;
/** So that an open page keeps a server's crawler busy for a twentieth of the time at most. */
const LIFE_PER_SCAN_TIME = 20;

interface Query {
  readonly prefix: string;
  readonly search: string;
  readonly isFresh: boolean;
}

interface Scan {
  /** Sorted by key. */
  rows: KeyRow[];
  readonly failures: ServerFailure[];
  readonly isCut: boolean;
}

export class KeyBrowser {
  readonly #fleet: Fleet;
  /** A scan of everything; and if that was cut short, one for the last query. */
  readonly #scans = new Map<string, { scan: Scan; timer: NodeJS.Timeout }>();

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
  }

  async list({ prefix, search, isFresh }: Query, signal: AbortSignal): Promise<KeyListing> {
    if (isFresh) this.#drop(() => true);
    const wanted = search.toLowerCase();
    const matches = (key: string): boolean => key.startsWith(prefix) && key.toLowerCase().includes(wanted);
    let scan = await this.#scanOnce('', () => true, signal);
    if (scan.isCut && prefix + search !== '')
      scan = await this.#scanOnce(`${prefix} ${search}`, matches, signal);

    const time = Date.now();
    const rows = scan.rows.filter(
      ({ key, expiresAt }) => (expiresAt === 0 || expiresAt > time) && matches(key),
    );
    const groups = groupsOf(rows, prefix.length);
    return {
      rows: rows.slice(0, MAX_ROWS),
      matches: rows.length,
      groups: groups.slice(0, MAX_GROUPS),
      otherGroups: Math.max(groups.length - MAX_GROUPS, 0),
      failures: scan.failures,
      ...(scan.isCut && { cutAt: MAX_KEYS }),
    };
  }

  forget(server: string, key: string): void {
    for (const { scan } of this.#scans.values())
      scan.rows = scan.rows.filter((row) => row.key !== key || row.server !== server);
  }

  async #scanOnce(name: string, accepts: (key: string) => boolean, signal: AbortSignal): Promise<Scan> {
    const known = this.#scans.get(name);
    if (known !== undefined) return known.scan;
    const startedAt = now();
    const scan = await scanFleet(this.#fleet, accepts, signal);
    const lifeMs = MIN_LIFE_MS + (scan.failures.length > 0 ? 0 : (now() - startedAt) * LIFE_PER_SCAN_TIME);
    this.#drop((each) => each !== '' || name === '');
    this.#scans.set(name, { scan, timer: setTimeout(() => this.#scans.delete(name), lifeMs).unref() });
    return scan;
  }

  #drop(isChosen: (name: string) => boolean): void {
    for (const [name, { timer }] of this.#scans) {
      if (!isChosen(name)) continue;
      clearTimeout(timer);
      this.#scans.delete(name);
    }
  }
}

async function scanFleet(
  fleet: Fleet,
  accepts: (key: string) => boolean,
  signal: AbortSignal,
): Promise<Scan> {
  const rows: KeyRow[] = [];
  const failures: ServerFailure[] = [];
  let isCut = false;
  const scans = [...fleet].map(async ([server, client]) => {
    try {
      for await (const { key, bytes, ttl } of client.keys({ signal })) {
        if (!accepts(key)) continue;
        if ((isCut ||= rows.length === MAX_KEYS)) break;
        rows.push({ key, bytes, server, expiresAt: ttl && Date.now() + ttl * 1000 });
      }
    } catch (error) {
      failures.push(failureOf(server, error));
    }
  });
  await Promise.all(scans);
  signal.throwIfAborted();
  return { rows: rows.sort((a, b) => (a.key < b.key ? -1 : 1)), failures, isCut };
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
