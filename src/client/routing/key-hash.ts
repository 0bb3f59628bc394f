// MD5 (RFC 1321) of a wire key. It is written out because a call into node:crypto costs several
// times the hash of a short key, and more than all the rest of a pipelined get.

import { MAX_KEY_BYTES } from '../../shared/keys.js';

const BLOCK_WORDS = 16;
const STEPS = Array.from({ length: 64 }, (_, step) => step);
/** For each step: its constant, the word that it adds, and how far it rotates. */
const SINES = Int32Array.from(STEPS, (step) => Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32));
const WORDS = Uint8Array.from(STEPS, (step) => [step, 5 * step + 1, 3 * step + 5, 7 * step][step >> 4]! % BLOCK_WORDS);
const SHIFTS = Uint8Array.from(STEPS, (step) => [7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21][(step >> 4) * 4 + (step % 4)]!);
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
    for (let step = 0; step < 64; step++) {
      const mixed = step < 16 ? d ^ (b & (c ^ d)) : step < 32 ? c ^ (d & (b ^ c)) : step < 48 ? b ^ c ^ d : c ^ (b | ~d);
      const sum = (((a + SINES[step]! + message[at + WORDS[step]!]!) | 0) + mixed) | 0;
      const shift = SHIFTS[step]!;
      a = d;
      d = c;
      c = b;
      b = (b + ((sum << shift) | (sum >>> (32 - shift)))) | 0;
    }
    a = (a + a0) | 0;
    b = (b + b0) | 0;
    c = (c + c0) | 0;
    d = (d + d0) | 0;
  }
  return a >>> 0;
}
