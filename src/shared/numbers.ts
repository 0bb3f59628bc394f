// Decimal numbers as memcached reads them, which is as C does: white space and a sign may lead,
// white space may end them, and a 32-bit field keeps the low bits of a 64-bit number.

import { ZERO } from './ascii.js';
import { MAX_INT32, MAX_UINT64 } from './limits.js';

const INTEGER = /^[ \t-\r]*([+-]?)0*(\d{1,20})(?:[ \t-\r\0]|$)/;
const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** The value of one to nine plain digits, which is nearly every number on the wire; otherwise -1. */
function parseShort(text: string): number {
  if (text.length === 0 || text.length > 9) return -1;
  let value = 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text.charCodeAt(i) - ZERO;
    if (digit < 0 || digit > 9) return -1;
    value = value * 10 + digit;
  }
  return value;
}

function parseSigned(text: string): bigint | undefined {
  const match = INTEGER.exec(text);
  if (match === null) return undefined;
  return match[1] === '-' ? -BigInt(match[2]!) : BigInt(match[2]!);
}

export function parseUint64(text: string): bigint | undefined {
  const value = parseSigned(text);
  if (value === undefined || value > MAX_UINT64 || value < -MAX_UINT64) return undefined;
  const wrapped = BigInt.asUintN(64, value);
  return value < 0n && wrapped >= 2n ** 63n ? undefined : wrapped;
}

export function parseUint32(text: string): number | undefined {
  const short = parseShort(text);
  if (short !== -1) return short;
  const value = parseUint64(text);
  return value === undefined ? undefined : Number(BigInt.asUintN(32, value));
}

export function parseInt32(text: string): number | undefined {
  const short = parseShort(text);
  if (short !== -1) return short;
  const value = parseSigned(text);
  if (value === undefined || value !== BigInt.asIntN(64, value)) return undefined;
  return Number(BigInt.asIntN(32, value));
}

/** The length of a data block, if `text` is a possible one. */
export function parseLength(text: string): number | undefined {
  const bytes = parseInt32(text);
  return bytes !== undefined && bytes >= 0 && bytes <= MAX_INT32 - 2 ? bytes : undefined;
}

export function parseDecimal(text: string): number | undefined {
  return DECIMAL.test(text) && Number.isFinite(Number(text)) ? Number(text) : undefined;
}
