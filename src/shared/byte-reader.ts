import { CR, LF, NO_BYTES } from './ascii.js';

/**
 * Reads lines and counted blocks from chunks cut anywhere, in linear time. A read that lacks
 * input returns `undefined`, and must be the next one tried after the next `push`.
 */
export class ByteReader {
  #chunk = NO_BYTES;
  #position = 0;
  /** The start of a line or block that began in an earlier chunk. */
  #held = NO_BYTES;
  #heldBytes = 0;
  #bytesToSkip = 0;

  /** The length of the unfinished line or block. */
  get heldBytes(): number {
    return this.#heldBytes;
  }

  get isSkipping(): boolean {
    return this.#bytesToSkip > 0;
  }

  /** The first characters of the unfinished line. */
  heldText(limit: number): string {
    return this.#held.toString('latin1', 0, Math.min(limit, this.#heldBytes));
  }

  push(chunk: Buffer): void {
    const hasUnread = this.#position < this.#chunk.length;
    this.#chunk = hasUnread ? Buffer.concat([this.#chunk.subarray(this.#position), chunk]) : chunk;
    this.#position = 0;
    this.skip(0);
  }

  /** Discards `size` bytes, now or as they arrive. */
  skip(size: number): void {
    const wanted = this.#bytesToSkip + size;
    const skipped = Math.min(wanted, this.#chunk.length - this.#position);
    this.#position += skipped;
    this.#bytesToSkip = wanted - skipped;
  }

  /** The text up to the next LF, one character for each byte. */
  line(): string | undefined {
    const chunk = this.#chunk;
    const start = this.#position;
    if (start === chunk.length) return undefined;
    const end = chunk.indexOf(LF, start);
    if (end !== -1 && this.#heldBytes === 0) {
      this.#position = end + 1;
      return chunk.toString('latin1', start, end);
    }
    const size = (end === -1 ? chunk.length : end) - start;
    this.#hold(size, 2 * (this.#heldBytes + size));
    if (end === -1) return undefined;
    this.#position++;
    return this.#release().toString('latin1');
  }

  /** The next `size` bytes. They may be a view of a pushed chunk. */
  block(size: number): Buffer | undefined {
    const start = this.#position;
    const available = this.#chunk.length - start;
    if (this.#heldBytes === 0 && available >= size) {
      this.#position += size;
      return this.#chunk.subarray(start, start + size);
    }
    this.#hold(Math.min(available, size - this.#heldBytes), size);
    return this.#heldBytes === size ? this.#release() : undefined;
  }

  /** Like `block`, for one that CR LF must follow. `null` if they don't; their two bytes are consumed either way. */
  terminatedBlock(size: number): Buffer | null | undefined {
    let source: Buffer | undefined = this.#chunk;
    let start = this.#position;
    // The usual case makes one view of the chunk, and not two.
    if (this.#heldBytes === 0 && start + size + 2 <= source.length) this.#position += size + 2;
    else [source, start] = [this.block(size + 2), 0];
    if (source === undefined) return undefined;
    return source[start + size] === CR && source[start + size + 1] === LF
      ? source.subarray(start, start + size)
      : null;
  }

  #hold(size: number, capacityIfFull: number): void {
    if (this.#heldBytes + size > this.#held.length) {
      const larger = Buffer.allocUnsafe(capacityIfFull);
      this.#held.copy(larger, 0, 0, this.#heldBytes);
      this.#held = larger;
    }
    this.#chunk.copy(this.#held, this.#heldBytes, this.#position, this.#position + size);
    this.#heldBytes += size;
    this.#position += size;
  }

  #release(): Buffer {
    const bytes = this.#held.subarray(0, this.#heldBytes);
    this.#held = NO_BYTES;
    this.#heldBytes = 0;
    return bytes;
  }
}
