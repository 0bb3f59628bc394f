// Run-time checks of what callers pass. Nothing reaches the wire unchecked.

import { types } from 'node:util';
import { fromExptime, NEVER, toExptime } from '../../shared/expiry.js';
import { MAX_INT32, MAX_UINT32, MAX_UINT64 } from '../../shared/limits.js';
import { anInteger, describeValue, findProblem, type Rule } from '../../shared/option-rules.js';
import { invalidArgument } from './errors.js';
import { unixNow } from '../support/timers.js';
import type { Ttl } from './types.js';

/** Well below the 24 days at which a Node timer overflows. */
export const aDuration: Rule = {
  expected: `a number of milliseconds above 0, at most ${2 ** 30}`,
  accepts: (value) => typeof value === 'number' && value > 0 && value <= 2 ** 30,
};

export const aTtl: Rule = {
  expected: 'a number of seconds or a valid Date',
  accepts: (value) => Number.isFinite(types.isDate(value) ? value.getTime() : value),
};

export const aUint64: Rule = {
  expected: 'a whole number from 0 to 2^53 - 1, or a bigint from 0 to 2^64 - 1',
  accepts: (value) =>
    typeof value === 'bigint'
      ? value >= 0n && value <= MAX_UINT64
      : Number.isSafeInteger(value) && (value as number) >= 0,
};

export const aCasToken: Rule = {
  expected: 'the bigint that gets returned',
  accepts: (value) => typeof value === 'bigint' && aUint64.accepts(value),
};

export const someTags: Rule = {
  expected: 'an array of strings',
  accepts: (value) =>
    Array.isArray(value) && [...(value as unknown[])].every((tag) => typeof tag === 'string'),
};

export function orFunction({ expected, accepts }: Rule): Rule {
  return {
    expected: `${expected}, or a function that gives that`,
    accepts: (value) => typeof value === 'function' || accepts(value),
  };
}

export const someFlags = anInteger(0, MAX_UINT32);

/** Returns `value` if it keeps to the rule, and throws if not. */
export function checked<T>(name: string, value: T, rule: Rule): T {
  const problem = findProblem(name, value, rule);
  if (problem !== undefined) throw invalidArgument(problem);
  return value;
}

export function checkedIterable<T>(name: string, value: Iterable<T>): Iterable<T> {
  // A string is iterable, and never what was meant.
  if (typeof value === 'object' && typeof value?.[Symbol.iterator] === 'function') return value;
  throw invalidArgument(`${name} must be an array or another iterable, not ${describeValue(value)}`);
}

export function checkedPair(entry: unknown): readonly [string, unknown] {
  if (Array.isArray(entry) && entry.length <= 2) return entry as [string, unknown];
  const found = Array.isArray(entry) ? `${entry.length} elements` : describeValue(entry);
  throw invalidArgument(`an entry must be a [key, value] pair, not ${found}`);
}

/** The exptime itself, unless it is more than `seconds` away. */
export function capExptime(exptime: number, seconds: number): number {
  const time = unixNow();
  return exptime === NEVER || fromExptime(exptime, time) > time + seconds
    ? toExptime(seconds, unixNow)
    : exptime;
}

export function exptimeOf(ttl: Ttl, name = 'ttl'): number {
  if (ttl === 0) return 0;
  checked(name, ttl, aTtl);
  // The global Date, faked or not, is the clock that the caller's Date came from.
  const seconds = typeof ttl === 'number' ? ttl : (ttl.getTime() - Date.now()) / 1000 || -1;
  const exptime = toExptime(seconds, unixNow);
  if (exptime <= MAX_INT32) return exptime;
  throw invalidArgument(
    `${name} is ${Math.ceil(seconds)} seconds from now, which is past January 2038, the last time that memcached ` +
      'can carry; milliseconds or a timestamp may have been passed in place of seconds',
  );
}
