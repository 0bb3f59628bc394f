import { ChunkWriter } from '../chunk-writer.js';
import { REQUEST_MAGIC } from './packets.js';

const NO_CAS = '\0'.repeat(8);

/** Big-endian, with one character for each byte. */
export function uint32(value: number): string {
  return String.fromCharCode(value >>> 24, (value >>> 16) & 0xff, (value >>> 8) & 0xff, value & 0xff);
}

export function uint64(value: bigint): string {
  return uint32(Number(value >> 32n)) + uint32(Number(value & 0xffff_ffffn));
}

/** Encodes requests. It checks nothing: keys and numbers are valid by the time they get here. */
export class BinaryRequestWriter extends ChunkWriter {
  /** `key` and `extras` have one character for each byte. */
  request(
    opcode: number,
    opaque: number,
    key: string,
    extras = '',
    value?: { data: string | Buffer; bytes: number },
    cas?: bigint,
  ): void {
    const start = String.fromCharCode(REQUEST_MAGIC, opcode, 0, key.length, extras.length, 0, 0, 0);
    const bodyBytes = extras.length + key.length + (value?.bytes ?? 0);
    this.text +=
      start + uint32(bodyBytes) + uint32(opaque) + (cas === undefined ? NO_CAS : uint64(cas)) + extras + key;
    if (value !== undefined) this.data(value.data, value.bytes);
  }
}
