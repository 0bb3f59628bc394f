// Checks a server's options and fills in the defaults.

import { DEFAULT_MAX_ITEM_BYTES, MAX_INT32, MAX_UINT32, MIB } from '../shared/limits.js';
import {
  aBoolean,
  aFunction,
  aName,
  anInteger,
  aNumber,
  findOptionProblem,
  isCredential,
  isRecord,
  oneOf,
  orBoolean,
  type Rule,
  type Rules,
  withDefaults,
} from '../shared/option-rules.js';
import { DIALECTS } from './dialects.js';
import type { ListenAddress, ServerOptions } from './options.js';

type WithoutDefault = 'socketPath' | 'tls' | 'users';
export type Settings = Required<Omit<ServerOptions, WithoutDefault>> & Pick<ServerOptions, WithoutDefault>;

/** A chunk's address has 14 bits for its page, and each size class may take one page beyond the limit. */
export const MAX_MEMORY_MB = 16_000;
export const BACKLOG = 1024;
export const MAX_CRAWLER_SLEEP = 1_000_000;
export const MAX_HOT_AND_WARM_PERCENT = 80;

/** The system would cut a longer one short. */
const MAX_SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

const DEFAULTS: Settings = {
  port: 0,
  host: '127.0.0.1',
  socketMode: 0o700,
  udp: false,
  udpFraming: 'packed',
  memoryMb: 64,
  maxItemBytes: DEFAULT_MAX_ITEM_BYTES,
  maxConnections: 1024,
  dialect: '1.6',
  protocol: 'auto',
  evictions: true,
  cas: true,
  flushAll: true,
  dumping: true,
  watch: true,
  detail: false,
  prefixDelimiter: ':',
  requestsPerTurn: 20,
  shutdown: false,
  idleTimeout: 0,
  growthFactor: 1.25,
  minChunkBytes: 48,
  maxChunkBytes: MIB / 2,
  slabReassign: true,
  slabAutomove: 1,
  slabAutomoveRatio: 0.8,
  slabAutomoveWindow: 30,
  lruMode: 'segmented',
  lruCrawler: true,
  lruCrawlerSleep: 100,
  lruCrawlerLimit: 0,
  hotLruPercent: 20,
  warmLruPercent: 40,
  hotMaxFactor: 0.2,
  warmMaxFactor: 2,
  temporaryTtl: -1,
  trackSizes: false,
  verbosity: 0,
  log: (line) => console.error(line),
};

function above(floor: number): Rule {
  return {
    expected: `a number above ${floor}`,
    accepts: (value) => Number.isFinite(value) && (value as number) > floor,
  };
}

const aPort = anInteger(0, 65_535);
const aProtocol = oneOf('auto', 'ascii', 'binary');

function isListenAddress(value: unknown): boolean {
  if (!isRecord(value)) return aName.accepts(value);
  const rules: Rules<ListenAddress> = { host: aName, port: aPort, protocol: aProtocol };
  return value.host !== undefined && findOptionProblem(value, rules) === undefined;
}

export const SERVER_RULES: Rules<ServerOptions> = {
  port: aPort,
  host: {
    expected: 'a host name or IP address, or an array of them',
    accepts: (value) =>
      Array.isArray(value) ? value.length > 0 && value.every(isListenAddress) : aName.accepts(value),
  },
  socketPath: {
    expected: `a path of at most ${MAX_SOCKET_PATH_BYTES} bytes`,
    accepts: (value) => aName.accepts(value) && Buffer.byteLength(value as string) <= MAX_SOCKET_PATH_BYTES,
  },
  socketMode: anInteger(0, 0o777),
  udp: orBoolean(anInteger(0, 65_535)),
  udpFraming: oneOf('packed', 'per-item'),
  memoryMb: anInteger(1, MAX_MEMORY_MB),
  maxItemBytes: anInteger(1024, 1024 * MIB),
  maxConnections: anInteger(1),
  dialect: oneOf('1.6', '1.6.18', '1.6.45', '1.2'),
  protocol: aProtocol,
  tls: {
    expected: "Node's TLS options, with a certificate and its key",
    accepts: (value) =>
      isRecord(value) && Boolean((value.cert && value.key) || value.pfx || value.SNICallback),
    secret: true,
  },
  users: {
    expected: 'an object of at least one password by user name, all strings without white space',
    accepts: (value) =>
      isRecord(value) && Object.keys(value).length > 0 && Object.entries(value).flat().every(isCredential),
    secret: true,
  },
  evictions: aBoolean,
  cas: aBoolean,
  flushAll: aBoolean,
  dumping: aBoolean,
  watch: aBoolean,
  detail: aBoolean,
  prefixDelimiter: {
    expected: 'one printable ASCII character',
    accepts: (value) => typeof value === 'string' && /^[!-~]$/.test(value),
  },
  requestsPerTurn: anInteger(1),
  shutdown: aBoolean,
  idleTimeout: aNumber(0, MAX_INT32),
  growthFactor: above(1),
  minChunkBytes: anInteger(1, MIB / 2),
  maxChunkBytes: {
    expected: 'a power of two from 1024 to 1048576 bytes',
    accepts: (value) => anInteger(1024, MIB).accepts(value) && MIB % (value as number) === 0,
  },
  slabReassign: aBoolean,
  slabAutomove: oneOf(0, 1, 2),
  slabAutomoveRatio: aNumber(0, 1),
  lruMode: oneOf('flat', 'segmented'),
  lruCrawler: aBoolean,
  lruCrawlerSleep: anInteger(0, MAX_CRAWLER_SLEEP),
  lruCrawlerLimit: anInteger(0, MAX_UINT32),
  slabAutomoveWindow: anInteger(3, MAX_INT32),
  hotLruPercent: anInteger(1, MAX_HOT_AND_WARM_PERCENT - 1),
  warmLruPercent: anInteger(1, MAX_HOT_AND_WARM_PERCENT - 1),
  hotMaxFactor: above(0),
  warmMaxFactor: above(0),
  temporaryTtl: anInteger(-1, MAX_INT32),
  trackSizes: aBoolean,
  verbosity: anInteger(0),
  log: aFunction,
};

export function throwIf(problem: string | undefined): void {
  if (problem !== undefined) throw new TypeError(problem);
}

export function resolveSettings(options: ServerOptions): Settings {
  throwIf(findOptionProblem(options, SERVER_RULES));
  const settings = withDefaults(DEFAULTS, options);
  throwIf(findConflict(settings));
  return settings;
}

export function placesOf({ host = [] }: Pick<ServerOptions, 'host'>): ListenAddress[] {
  return [host].flat().map((each) => (typeof each === 'string' ? { host: each } : each));
}

function findConflict(settings: Settings): string | undefined {
  const { maxItemBytes, memoryMb } = settings;
  if (maxItemBytes > DEFAULT_MAX_ITEM_BYTES && maxItemBytes > (memoryMb * MIB) / 2) {
    return `the item limit (${maxItemBytes} bytes) can't be more than half of the memory (${memoryMb} MiB)`;
  }
  if (settings.hotLruPercent + settings.warmLruPercent > MAX_HOT_AND_WARM_PERCENT) {
    return `the HOT and WARM percentages can't add up to more than ${MAX_HOT_AND_WARM_PERCENT}`;
  }
  if (settings.udp !== false && settings.socketPath !== undefined)
    return "UDP can't be served on a Unix socket";
  if (settings.udp !== false && settings.users)
    return "UDP can't be combined with users: it has no authentication";
  const protocols = placesOf(settings).map(({ protocol = settings.protocol }) => protocol);
  if (protocols.includes('binary') && !DIALECTS[settings.dialect].hasBinary)
    return `memcached ${settings.dialect} has no binary protocol`;
  return undefined;
}
