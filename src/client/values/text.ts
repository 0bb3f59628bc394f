// Text, numbers and JSON as serializers need them: exactly, or not at all.

import { isUtf8 } from 'node:buffer';
import { types } from 'node:util';
import { describeValue, isRecord } from '../../shared/option-rules.js';

const INTEGER = /^-?\d+$/;
const FLOAT = /^-?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|Infinity)$|^NaN$/i;

/** The bytes as a string, or `undefined` if they aren't UTF-8. */
export function tryDecodeText(source: Buffer, start = 0, end = source.length): string | undefined {
  const text = source.toString('utf8', start, end);
  // A replacement character may have been stored, or made just now.
  return text.includes('\ufffd') && !isUtf8(source.subarray(start, end)) ? undefined : text;
}

export function decodeText(source: Buffer, start = 0, end = source.length): string {
  const text = tryDecodeText(source, start, end);
  if (text === undefined) throw new Error('it is not valid UTF-8');
  return text;
}

export function encodeNumber(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

/** A number; or a bigint for an integer that a number would round, such as a large counter. */
export function decodeNumber(paddedText: string): number | bigint {
  // memcached pads a counter with spaces when it gets shorter.
  const text = paddedText.trimEnd();
  if (!FLOAT.test(text)) throw new Error('it is not a number');
  const value = Number(text);
  return Number.isSafeInteger(value) || !INTEGER.test(text) || String(value) === text ? value : BigInt(text);
}

export function decodeBigInt(paddedText: string): bigint {
  if (!INTEGER.test(paddedText.trimEnd())) throw new Error('it is not an integer');
  return BigInt(paddedText);
}

export function decodeJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    // The parser's message quotes the value, which doesn't belong in a log.
    throw new Error('it is not valid JSON');
  }
}

export function encodeJson(value: unknown): string {
  const json = JSON.stringify(value) as string | undefined;
  if (json === undefined) throw new Error(`JSON can't carry ${describeValue(value)}`);
  if (json === '{}' && !isPlainObject(value)) throw emptied(value);
  // Whatever JSON empties comes out as {}, so most values need no second look.
  if (json.includes('{}')) JSON.stringify(value, refuseEmptied);
  return json;
}

/** A Map, a promise or an instance with private fields keeps its contents where JSON can't see them. */
function refuseEmptied(_name: string, value: unknown): unknown {
  if (isRecord(value) && !isPlainObject(value) && Object.keys(value).length === 0) throw emptied(value);
  return value;
}

/** Without comparing prototypes, which differ inside Jest. */
function isPlainObject(value: unknown): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function emptied(value: unknown): Error {
  return new Error(
    `JSON would store this ${(value as object).constructor.name} as {}; serializers.structured keeps a Map or a Set`,
  );
}

/** The bytes of a Buffer, a typed array, a DataView or an ArrayBuffer; otherwise `undefined`. */
export function asBytes(value: unknown): Uint8Array | undefined {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  return types.isAnyArrayBuffer(value) ? new Uint8Array(value) : undefined;
}
