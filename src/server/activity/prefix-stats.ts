// `stats detail`: counts for each key prefix.

const MAX_PREFIXES = 65_536;
const READS = /^(get|gat)s?$/;
const WRITES = /^(set|add|replace|append|prepend|cas)$/;

export class PrefixStats {
  readonly #delimiter: string;
  readonly #counts = new Map<string, { get: number; hit: number; set: number; del: number }>();

  constructor(delimiter: string) {
    this.#delimiter = delimiter;
  }

  /** As in memcached, counters, touches and meta commands are left out, and so are keys without the delimiter. */
  count(command: string, key: string, isHit: boolean): void {
    const kind = READS.test(command) ? 'get' : WRITES.test(command) ? 'set' : command === 'delete' && 'del';
    const end = key.indexOf(this.#delimiter);
    if (!kind || end === -1) return;
    let counts = this.#counts.get(key.slice(0, end));
    if (counts === undefined) {
      if (this.#counts.size === MAX_PREFIXES) return;
      counts = { get: 0, hit: 0, set: 0, del: 0 };
      // A copy, since a slice would keep the whole request line alive.
      this.#counts.set(Buffer.from(key, 'latin1').toString('latin1', 0, end), counts);
    }
    counts[kind]++;
    if (isHit) counts.hit++;
  }

  *lines(): Generator<string> {
    for (const [prefix, { get, hit, set, del }] of this.#counts)
      yield `PREFIX ${prefix} get ${get} hit ${hit} set ${set} del ${del}\r\n`;
  }

  clear(): void {
    this.#counts.clear();
  }
}
