import { hash } from 'node:crypto';

/** A wire key's place on the ring: the first four bytes of its MD5, little-endian. */
export function hashKey(wireKey: string): number {
  return hash('md5', Buffer.from(wireKey, 'latin1'), 'buffer').readUInt32LE(0);
}
