// The value formats of other clients. Their flags collide, so one is chosen, never guessed.

import { NO_BYTES } from '../../shared/ascii.js';
import { describeValue } from '../../shared/option-rules.js';
import type { Serializer } from '../model/types.js';
import { type CompressionFormat, FORMAT, inflateValue, tooLargeInflated } from './compression.js';
import { IS_SHARED } from './codec.js';
import { structured } from './structured.js';
import { decompressFastLz } from './fastlz.js';
import {
  asBytes,
  decodeBigInt,
  decodeJson,
  decodeNumber,
  decodeText,
  encodeJson,
  encodeNumber,
  tryDecodeText,
} from './text.js';

type WithFormat = Serializer & { readonly [FORMAT]: CompressionFormat };

function unreadable(what: string): never {
  throw new Error(`it is ${what}`);
}

function isInteger(value: unknown): value is number | bigint {
  return typeof value === 'bigint' || (Number.isSafeInteger(value) && !Object.is(value, -0));
}

const raw: Serializer = {
  encode: (value) => ({ data: value as string | Uint8Array, flags: 0 }),
  decode: ({ data }) => data,
};

const Npm = { text: 0, json: 2, bytes: 4, number: 8 } as const;

/** That client sends everything as UTF-8 text, bytes as Latin-1 characters, with a backslash before each CR and LF. */
const nodeMemcached: Serializer = {
  encode(value) {
    const escape = (text: string): string => text.replace(/[\r\n]/g, '\\$&');
    const bytes = asBytes(value);
    if (bytes) return { data: escape(Buffer.from(bytes).toString('latin1')), flags: Npm.bytes };
    if (typeof value === 'string') return { data: escape(value), flags: Npm.text };
    if (typeof value === 'number') return { data: encodeNumber(value), flags: Npm.number };
    return { data: encodeJson(value), flags: Npm.json };
  },
  decode({ data, flags }) {
    const text = decodeText(data).replace(/\\([\r\n])/g, '$1');
    if (flags === Npm.text) return text;
    if (flags === Npm.json) return decodeJson(text);
    if (flags === Npm.bytes) return Buffer.from(text, 'latin1');
    return flags === Npm.number
      ? decodeNumber(text)
      : unreadable(`flagged ${flags}, which the npm client memcached doesn't use`);
  },
};

const Python = { bytes: 0, pickle: 1, integer: 2, long: 4, zlib: 8, text: 16 } as const;

const python: WithFormat = {
  encode(value) {
    const bytes = asBytes(value);
    if (bytes) return { data: bytes, flags: Python.bytes };
    if (typeof value === 'string') return { data: value, flags: Python.text };
    if (isInteger(value)) return { data: value.toString(), flags: Python.integer };
    throw new Error(
      `Python's clients would pickle ${describeValue(value)}; store text (JSON, say), bytes or an integer`,
    );
  },
  decode({ data, flags }) {
    if (flags === Python.bytes) return data;
    if (flags === Python.text) return decodeText(data);
    if (flags === Python.integer || flags === Python.long) return decodeInteger(data);
    return unreadable(
      flags === Python.pickle ? 'a Python pickle' : `flagged ${flags}, which Python's clients don't use`,
    );
  },
  [FORMAT]: {
    flag: Python.zlib,
    bits: Python.zlib,
    wrap: () => ({ flags: Python.zlib, header: NO_BYTES }),
    unwrap: ({ data, flags }, limits) => inflateValue(data, flags - Python.zlib, limits),
  },
};

const Php = {
  string: 0,
  integer: 1,
  float: 2,
  boolean: 3,
  json: 6,
  compressed: 16,
  zlib: 32,
  fastlz: 64,
} as const;
const PHP_TYPE_BITS = 0xf;
const PHP_LENGTH_BYTES = 4;
const PHP_OPAQUE_TYPES: Readonly<Record<number, string>> = {
  4: "PHP's serialize format",
  5: 'igbinary',
  7: 'msgpack',
};

const php: WithFormat = {
  encode(value) {
    const bytes = asBytes(value);
    if (bytes || typeof value === 'string') return { data: bytes ?? (value as string), flags: Php.string };
    if (isInteger(value)) {
      if (BigInt.asIntN(64, BigInt(value)) !== BigInt(value))
        throw new Error("it doesn't fit PHP's 64-bit integer");
      return { data: value.toString(), flags: Php.integer };
    }
    if (typeof value === 'number') return { data: encodeNumber(value), flags: Php.float };
    if (typeof value === 'boolean') return { data: value ? '1' : '', flags: Php.boolean };
    return { data: encodeJson(value), flags: Php.json };
  },
  decode({ data, flags }) {
    const type = flags & PHP_TYPE_BITS;
    if (type === Php.string) return tryDecodeText(data) ?? data;
    if (type === Php.integer) return decodeInteger(data);
    if (type === Php.float) return Number(decodeNumber(decodeText(data)));
    if (type === Php.boolean) return data.toString() === '1';
    if (type === Php.json) return decodeJson(decodeText(data));
    const format = PHP_OPAQUE_TYPES[type];
    return unreadable(
      format
        ? `in ${format}; have PHP use Memcached::SERIALIZER_JSON`
        : `flagged ${flags}, which PHP doesn't use`,
    );
  },
  [FORMAT]: {
    flag: Php.compressed,
    bits: Php.compressed + Php.zlib + Php.fastlz,
    wrap(bytes) {
      const header = Buffer.allocUnsafe(PHP_LENGTH_BYTES);
      header.writeUInt32LE(bytes);
      return { flags: Php.compressed + Php.zlib, header };
    },
    unwrap({ data, flags }, limits) {
      const compressed = data.subarray(PHP_LENGTH_BYTES);
      if (flags & Php.zlib) return inflateValue(compressed, flags & PHP_TYPE_BITS, limits);
      if (!(flags & Php.fastlz)) return unreadable('compressed by a method other than zlib and FastLZ');
      if (data.readUInt32LE(0) > limits.maxBytes) throw tooLargeInflated(limits.maxBytes);
      return { data: decompressFastLz(compressed, data.readUInt32LE(0)), flags: flags & PHP_TYPE_BITS };
    },
  },
};

function shared(serializer: Serializer): Serializer {
  return Object.assign(serializer, { [IS_SHARED]: true });
}

function decodeInteger(data: Buffer): number | bigint {
  const value = decodeBigInt(decodeText(data));
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/** Serializers for sharing a cache with other clients, for taking over a warm one, or for what JSON can't carry. */
export const serializers: {
  /** Stores strings and bytes as they are, with flags 0, and reads anything as a `Buffer`. */
  readonly raw: Serializer;
  /** The format of the npm package `memcached`. */
  readonly nodeMemcached: Serializer;
  /** The format of pymemcache's pickle serde and of python-memcached, except for pickles. */
  readonly python: Serializer;
  /** The format of PHP's `memcached` extension, with arrays and objects as JSON. */
  readonly php: Serializer;
  /** Keeps `Map`, `Set`, `Date`, `Buffer` and bigint at any depth. Only Node reads it. */
  readonly structured: Serializer;
} = Object.freeze({
  raw: shared(raw),
  nodeMemcached: shared(nodeMemcached),
  python: shared(python),
  php: shared(php),
  structured,
});
