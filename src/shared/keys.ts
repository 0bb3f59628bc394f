// Keys travel through the package as "wire keys": strings with one character for each byte.
// They compare against a buffer, and are written to one, without any encoding step.

export const MAX_KEY_BYTES = 250;

/** The wire form of `text`: its UTF-8 bytes, one to a character. */
export function toWireText(text: string): string {
  return Buffer.from(text).toString('latin1');
}

export function fromWireText(wireText: string): string {
  return Buffer.from(wireText, 'latin1').toString();
}

/** Whether a byte may stand in a key: anything but a space or a control character. */
export function isKeyByte(byte: number): boolean {
  return byte > 0x20 && byte !== 0x7f;
}

/** Whether the bytes of `source` from `start` spell `wireText`. */
export function matchesAt(source: Uint8Array, start: number, wireText: string): boolean {
  // From the end, because keys tend to share their beginning.
  for (let i = wireText.length - 1; i >= 0; i--) {
    if (source[start + i] !== wireText.charCodeAt(i)) return false;
  }
  return true;
}

/** Wire text as memcached's dumps and logs give it. */
export function percentEncode(key: string): string {
  return key.replace(
    /[^\w.~-]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`,
  );
}
