// Random binary requests on the same keys as the classic ones.

import { packet, uint } from '../../support/binary.js';
import {
  COUNTER_KEYS,
  COUNTS,
  EXPTIMES,
  FLAGS,
  randomData,
  TOO_LONG_KEY,
  VALUE_KEYS,
} from './text-commands.js';

/** Each of these ends the connection. */
export const LAST_PACKETS = [
  packet('quit'),
  packet('quitq'),
  packet('get'),
  packet('get', { key: 'a', value: 'x' }),
  packet('get', { key: TOO_LONG_KEY }),
  packet('set', { key: 'a' }),
  packet('setq', { extras: uint(8, 0) }),
  packet('delete', { key: 'a', extras: uint(4, 0) }),
  packet('incr', { key: 'a' }),
  packet('noop', { key: 'a' }),
  packet('flush', { extras: 'x' }),
  packet('touch', { key: 'a' }),
  packet('get', { key: 'abc', bodyBytes: 1 }),
];

export function binaryCommand(random, tokens) {
  const { pick, chance, below } = random;
  const key = pick(VALUE_KEYS);
  const exptime = uint(4, pick(EXPTIMES.filter((each) => each >= 0)));
  const cas = chance(0.7) ? 0 : pick([tokens.get(key) ?? 1, 1]);
  const request = (names, fields = {}) =>
    packet(pick(names.split(' ')), { opaque: below(2 ** 32), ...fields });
  const count = (name, createWith) =>
    request('incr decr incrq decrq', {
      key: name,
      cas,
      extras: uint(8, pick(COUNTS)) + uint(8, pick(COUNTS)) + createWith,
    });
  const never = uint(4, 0xffffffff);
  return pick([
    () => request('get getq getk getkq', { key }),
    () => request('get getq getk getkq', { key }),
    () => request('touch gat gatq gatk gatkq', { key, extras: exptime }),
    () =>
      request('set set setq add addq replace replaceq', {
        key,
        cas,
        extras: uint(4, pick(FLAGS)) + exptime,
        value: randomData(random),
      }),
    () => request('append appendq prepend prependq', { key, cas, value: randomData(random) }),
    () => request('delete deleteq', { key: pick([key, pick(COUNTER_KEYS)]), cas }),
    () => (chance(0.9) ? count(pick(COUNTER_KEYS), pick([exptime, never])) : count(key, never)),
    () => request(chance(0.05) ? 'flush flushq' : 'noop version unknown saslList'),
    () =>
      chance(0.1) ? request('stat', { key: pick(['bogus', 'sizes']) }) : request('unknown', { value: 'xyz' }),
  ])();
}
