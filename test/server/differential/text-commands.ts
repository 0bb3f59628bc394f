// Random classic commands, valid and malformed.
//
// Counters have keys of their own, which are read only right after being set. memcached pads a
// counter that got shorter only if no reply still refers to it, and that is a matter of timing.

import { keyRange } from '../../support/fixtures.js';
import { IS_NEW_MEMCACHED } from '../../support/programs.js';

export const VALUE_KEYS = [...keyRange(9, 'v'), 'k'.repeat(250), 'caf\xc3\xa9', 'tab\tbed'];
export const COUNTER_KEYS = keyRange(4, 'n');
export const TOO_LONG_KEY = 'k'.repeat(251);
export const EXPTIMES = [0, 0, 0, 0, 5000, 5000, 2592000, -1, 2592001, 2147483647];
export const FLAGS = [0, 0, 1, 65536, 4294967295];
export const COUNTS = ['0', '1', '7', '99', '100', '4294967296', '9007199254740993'];
/** memcached now and then calls a stored number from 2^63 up non-numeric, so no counter is left that high. */
export const HUGE_COUNTS = ['9223372036854775808', '18446744073709551615'];

/** Leaves out malformed input that 1.6.45 treats in a way that the dialect doesn't copy. */
export const onlyForOld = (...inputs) => (IS_NEW_MEMCACHED ? [] : inputs);

const ODD_NUMBERS = [
  ...onlyForOld(''),
  'x',
  '1x',
  '-1',
  '-0',
  '+5',
  '007',
  '1.5',
  '1e3',
  '0x10',
  ...onlyForOld('4294967296'),
  '18446744073709551616',
  '-18446744073709551615',
  '5000\t',
  'noreply',
];
const ODD_LINES = [
  '',
  ' ',
  'x',
  'bogus',
  'GET v:1',
  'get',
  'gets',
  'gat',
  'gat 5000',
  'gat x v:1',
  'set',
  'set v:1 0 0',
  'cas v:1 0 0 1\r\nz',
  'delete',
  'delete v:1 0',
  'delete v:1 10',
  'delete v:1 0 noreply',
  'delete v:1 5 noreply',
  'delete v:1 noreply x',
  'delete v:1 0 0 0',
  'delete noreply',
  'incr',
  'incr n:1',
  'incr n:1 1 2',
  'incr n:1 1 2 3',
  'touch v:1',
  'touch v:1 x',
  'touch v:1 x noreply',
  'flush_all x',
  'flush_all x noreply',
  'flush_all 0 0 0',
  'verbosity',
  'verbosity x',
  'verbosity 0',
  'verbosity 0 noreply',
  'verbosity noreply',
  'verbosity 0 0 0',
  'version',
  'version x',
  'version noreply',
  'stats bogus',
  'stats sizes',
  'stats cachedump',
  'stats cachedump x 1',
  'stats cachedump 99 1',
  'shutdown',
  'config get cluster',
  'slabs',
  'slabs automove',
  'slabs automove 1',
  'slabs automove 3',
  'slabs automove x',
  'slabs automove 1 noreply',
  'slabs automove ratio 0.8',
  'slabs automove ratio x',
  'slabs reassign 1',
  'slabs reassign 1 1',
  'slabs reassign 1 99',
  'slabs reassign -2 1',
  'slabs reassign x 1',
  'slabs reassign 2 3',
  'lru',
  'lru x',
  'lru mode',
  'lru mode x',
  'lru mode segmented',
  'lru mode segmented noreply',
  'lru temp_ttl -1',
  'lru temp_ttl x',
  'lru tune 20 40 0.2 2',
  'lru tune 20 40 0.2',
  'lru tune 50 50 1 1',
  'lru tune 20 40 0 1',
  'lru tune x 1 1 1',
  'lru_crawler',
  'lru_crawler x',
  'lru_crawler sleep',
  'lru_crawler sleep 100',
  'lru_crawler sleep x',
  'lru_crawler sleep 1000001',
  'lru_crawler tocrawl 0',
  'lru_crawler tocrawl -1',
  'stats detail',
  'stats detail x',
  'stats detail on',
  'stats detail off',
  'cache_memlimit',
  'cache_memlimit 1',
  'cache_memlimit x',
  'cache_memlimit 64',
  'cache_memlimit 64 noreply',
  'cache_memlimit 2000000000',
  'get   v:1  ',
  ...onlyForOld('  get v:1', 'get v:1\0 v:2'),
  '\xff\xfe',
  `delete ${TOO_LONG_KEY}`,
  `incr ${TOO_LONG_KEY} 1`,
  `touch ${TOO_LONG_KEY} 1 noreply`,
];

/** Never a number, and never a command if it ends up being read as one. */
export function randomData(random) {
  if (random.chance(0.002)) return 'z'.repeat(random.pick([600_000, 1_048_000, 1_048_576]));
  return random.pick([
    '',
    'z',
    'z\r\nEND\r\n',
    `z${random.bytes(random.below(40)).toString('latin1')}`,
    'z'.repeat(random.below(1500)),
  ]);
}

/** `tokens` has each key's cas value as of the batch's start. */
export function textCommand(random, tokens) {
  const { pick, chance, below } = random;
  const key = pick(VALUE_KEYS);
  const counter = pick(COUNTER_KEYS);
  const end = `${pick(['', '', '', '', ' noreply'])}${chance(0.05) ? '\n' : '\r\n'}`;
  const keys = (most = 40) =>
    Array.from({ length: 1 + below(chance(0.1) ? most : 3) }, () => pick(VALUE_KEYS)).join(' ');
  const storage = (verb, name, data, fields = [pick(FLAGS), pick(EXPTIMES), data.length]) =>
    `${verb} ${name} ${fields.join(' ')}${verb === 'cas' ? ` ${pick([tokens.get(name) ?? 1, tokens.get(name) ?? 0, 1])}` : ''}${end}${data}\r\n`;
  const anyVerb = pick(['set', 'set', 'add', 'replace', 'append', 'prepend', 'cas']);

  return pick([
    () => storage(anyVerb, key, randomData(random)),
    () => storage(anyVerb, key, randomData(random)),
    () => storage(anyVerb, key, randomData(random)),
    () => `${pick(['get', 'gets'])} ${keys()}\r\n`,
    () => `${pick(['get', 'gets'])} ${keys()}\r\n`,
    // Whether a longer one is refused depends on how it arrives.
    () => `${pick(['gat', 'gats'])} ${pick(EXPTIMES)} ${keys(7)}\r\n`,
    () => `delete ${pick([key, counter])}${end}`,
    () => `touch ${pick([key, counter])} ${pick(EXPTIMES)}${end}`,
    () => storage('set', counter, pick([...COUNTS, ...ODD_NUMBERS, ' 12', '12 x'])),
    () =>
      `${pick(['incr', 'decr'])} ${pick([counter, counter, key])} ${pick(chance(0.8) ? COUNTS : ODD_NUMBERS)}${end}`,
    () =>
      `set ${counter} 0 0 3\r\n100\r\n${pick(['incr', 'decr'])} ${counter} ${pick([...COUNTS, ...HUGE_COUNTS])}\r\ngets ${counter}\r\ndelete ${counter}\r\n`,
    () => (chance(0.1) ? `flush_all${pick(['', ' 0', ' -1'])}${end}` : `get ${key}\r\n`),
    () => `${pick(ODD_LINES)}\r\n`,
    () => `${pick(ODD_LINES)}\r\n`,
    () =>
      storage(anyVerb, pick([key, TOO_LONG_KEY]), 'zzz', [
        pick([0, pick(ODD_NUMBERS)]),
        pick([0, 'x', '-0', '+5000']),
        pick([3, 3, 2, 1, -1, 'x']),
      ]),
    () => storage(anyVerb, key, 'zzz', [0, 0, pick([0, 1, 4, 5])]) + 'zzzz\r\n',
  ])();
}
