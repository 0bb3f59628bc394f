// Random meta commands, valid and malformed, on the same keys as the classic ones.

import { IS_NEW_MEMCACHED } from '../../support/programs.js';
import {
  onlyForOld,
  COUNTER_KEYS,
  COUNTS,
  FLAGS,
  randomData,
  TOO_LONG_KEY,
  VALUE_KEYS,
} from './text-commands.js';

const TTLS = [0, 5000, 9000];
const ODD_FLAGS = [
  'x',
  'v',
  'Tx',
  'T',
  'N1x',
  'Fx',
  'Cx',
  'C-1',
  'M',
  'MSS',
  'MZ',
  'Jx',
  'Dx',
  ...onlyForOld('R-', '\x7f', '\xff'),
  'Pproxy',
  'Lpath',
  'b',
];
const ODD_LINES = [
  'mn',
  'mn x',
  `md absent O${'o'.repeat(32)}`,
  'mx',
  'mg',
  'ms',
  'md',
  'ma',
  'me',
  'ms v:1',
  'ms v:1 x',
  'ms v:1 -1',
  ...onlyForOld('me !!! b'),
  'mg !!!! b',
  'mg YQ b',
  'mg Y=== b',
  'mg Y!Q==YQ== b k',
  ...['mg', 'md', 'ma', 'me'].flatMap((command) => [
    `${command} ${TOO_LONG_KEY}`,

    `${command} absent${' v'.repeat(18)}`,
  ]),
  `ms ${TOO_LONG_KEY} 1\r\nz`,
  ...onlyForOld(`ms v:1 1 O${'o'.repeat(32)}\r\nz`),
  `ms v:1 1${' k'.repeat(17)}\r\nz`,
  'ms v:1 1 q\r\nzzz',
  `mg absent O${'o'.repeat(31)}`,
];

export function metaCommand(random, tokens) {
  const { pick, chance, below } = random;
  const line = (command, key, choices, before = []) => {
    const flags = choices
      .filter(() => chance(0.3))
      .map((flag) => [below(100), flag])
      .sort(([a], [b]) => a - b)
      .map(([, flag]) => flag);
    if (chance(0.08)) flags.push(pick(ODD_FLAGS), ...(chance(0.3) ? [pick(ODD_FLAGS)] : []));
    const inBase64 = chance(0.2) && key.length < 100;
    const keyWord = inBase64
      ? Buffer.from(chance(0.3) ? `${key} \0` : key, 'latin1').toString('base64')
      : key;
    return `${[command, keyWord, ...before, ...(inBase64 ? ['b'] : []), ...flags].join(' ')}\r\n`;
  };
  const key = pick(VALUE_KEYS);
  const since1627 = (...flags) => (IS_NEW_MEMCACHED ? flags : []);
  const common = [
    'k',
    'q',
    `O${below(1000)}`,
    ...since1627(`E${2n ** 62n + BigInt(below(9))}`),
    `T${pick(TTLS)}`,
  ];
  const cas = (name) => `C${pick([tokens.get(name) ?? 1, tokens.get(name) ?? 0, 1, 1e12])}`;
  const get = () =>
    line('mg', key, [...common, ...'cfhlstuv', cas(key), `N${pick(TTLS)}`, `R${pick([0, 100, 7000])}`]);
  const set = () => {
    const data = randomData(random);
    return `${line('ms', key, [...common, 'c', 's', 'I', `N${pick(TTLS)}`, cas(key), `F${pick(FLAGS)}`, `M${pick([...'SEAPR'])}`], [data.length])}${data}\r\n`;
  };
  const counter = chance(0.9) ? pick(COUNTER_KEYS) : undefined;
  // memcached drops the T and E of an `ma` that has to move the item, so they are tried only on a new counter.
  const arithmetic = [
    ...common.slice(0, 3),
    ...'ctv',
    `D${pick(COUNTS)}`,
    `M${pick([...'I+D-'])}`,
    cas(counter ?? key),
  ];
  return pick([
    get,
    get,
    set,
    set,
    () => line('md', key, [...common, 'I', cas(key), ...since1627('x', 'F7')]),
    () =>
      line(
        'ma',
        counter ?? key,
        counter ? [...arithmetic, `N${pick(TTLS)}`, `J${pick(COUNTS)}`] : arithmetic,
      ),
    () =>
      pick([
        `me ${key}\r\n`,
        `md n:0\r\nma n:0 N9000 t ${since1627('c E4611686018427387904')} T${pick(TTLS)}\r\nma n:0 t T5000\r\nmg n:0 t v\r\n`,
      ]),
    () => `${pick(ODD_LINES)}\r\n`,
  ])();
}

/** Rounds the times in meta replies to the nearest thousand seconds; the two servers' seconds tick apart. */
export function normaliseTimes(reply) {
  return reply.replace(/^(?:HD|VA|ME) .*/gm, (line) =>
    line.replace(/(?<= (?:t|l|la=|exp=-?))\d+\b/g, (seconds) => Math.round(seconds / 1000)),
  );
}
