// MD5 (RFC 1321) of a wire key. It is written out because a call into node:crypto costs several
// times the hash of a short key, and more than all the rest of a pipelined get.

import { MAX_KEY_BYTES } from '../../shared/keys.js';

const BLOCK_WORDS = 16;
const SINES = Int32Array.from({ length: 64 }, (_, step) =>
  Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32),
);
/** The key, a 1 bit, zeros, and the key's length in bits, in whole blocks. */
const message = new Int32Array(wordsFor(MAX_KEY_BYTES));

function wordsFor(bytes: number): number {
  return (((bytes + 8) >> 6) + 1) * BLOCK_WORDS;
}

/** A wire key's place on the ring: the first four bytes of its MD5, little-endian. */
export function hashKey(wireKey: string): number {
  const { length } = wireKey;
  const words = wordsFor(length);
  for (let i = 0; i < words; i++) message[i] = 0;
  for (let i = 0; i < length; i++) message[i >> 2]! |= wireKey.charCodeAt(i) << (i << 3);
  message[length >> 2]! |= 0x80 << (length << 3);
  message[words - 2] = length << 3;

  let a = 0x67452301;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  for (let at = 0; at < words; at += BLOCK_WORDS) {
    const a0 = a;
    const b0 = b;
    const c0 = c;
    const d0 = d;
    let x: number;
    for (let i = 0; i < 16; i += 4) {
      x = (a + SINES[i + 0]! + message[at + i + 0]! + (d ^ (b & (c ^ d)))) | 0;
      a = (b + ((x << 7) | (x >>> 25))) | 0;
      x = (d + SINES[i + 1]! + message[at + i + 1]! + (c ^ (a & (b ^ c)))) | 0;
      d = (a + ((x << 12) | (x >>> 20))) | 0;
      x = (c + SINES[i + 2]! + message[at + i + 2]! + (b ^ (d & (a ^ b)))) | 0;
      c = (d + ((x << 17) | (x >>> 15))) | 0;
      x = (b + SINES[i + 3]! + message[at + i + 3]! + (a ^ (c & (d ^ a)))) | 0;
      b = (c + ((x << 22) | (x >>> 10))) | 0;
    }
    for (let i = 16; i < 32; i += 4) {
      x = (a + SINES[i + 0]! + message[at + ((5 * i + 1) & 15)]! + (c ^ (d & (b ^ c)))) | 0;
      a = (b + ((x << 5) | (x >>> 27))) | 0;
      x = (d + SINES[i + 1]! + message[at + ((5 * i + 6) & 15)]! + (b ^ (c & (a ^ b)))) | 0;
      d = (a + ((x << 9) | (x >>> 23))) | 0;
      x = (c + SINES[i + 2]! + message[at + ((5 * i + 11) & 15)]! + (a ^ (b & (d ^ a)))) | 0;
      c = (d + ((x << 14) | (x >>> 18))) | 0;
      x = (b + SINES[i + 3]! + message[at + ((5 * i + 0) & 15)]! + (d ^ (a & (c ^ d)))) | 0;
      b = (c + ((x << 20) | (x >>> 12))) | 0;
    }
    for (let i = 32; i < 48; i += 4) {
      x = (a + SINES[i + 0]! + message[at + ((3 * i + 5) & 15)]! + (b ^ c ^ d)) | 0;
      a = (b + ((x << 4) | (x >>> 28))) | 0;
      x = (d + SINES[i + 1]! + message[at + ((3 * i + 8) & 15)]! + (a ^ b ^ c)) | 0;
      d = (a + ((x << 11) | (x >>> 21))) | 0;
      x = (c + SINES[i + 2]! + message[at + ((3 * i + 11) & 15)]! + (d ^ a ^ b)) | 0;
      c = (d + ((x << 16) | (x >>> 16))) | 0;
      x = (b + SINES[i + 3]! + message[at + ((3 * i + 14) & 15)]! + (c ^ d ^ a)) | 0;
      b = (c + ((x << 23) | (x >>> 9))) | 0;
    }
    for (let i = 48; i < 64; i += 4) {
      x = (a + SINES[i + 0]! + message[at + ((7 * i + 0) & 15)]! + (c ^ (b | ~d))) | 0;
      a = (b + ((x << 6) | (x >>> 26))) | 0;
      x = (d + SINES[i + 1]! + message[at + ((7 * i + 7) & 15)]! + (b ^ (a | ~c))) | 0;
      d = (a + ((x << 10) | (x >>> 22))) | 0;
      x = (c + SINES[i + 2]! + message[at + ((7 * i + 14) & 15)]! + (a ^ (d | ~b))) | 0;
      c = (d + ((x << 15) | (x >>> 17))) | 0;
      x = (b + SINES[i + 3]! + message[at + ((7 * i + 5) & 15)]! + (d ^ (c | ~a))) | 0;
      b = (c + ((x << 21) | (x >>> 11))) | 0;
    }
    a = (a + a0) | 0;
    b = (b + b0) | 0;
    c = (c + c0) | 0;
    d = (d + d0) | 0;
  }
  return a >>> 0;
}
