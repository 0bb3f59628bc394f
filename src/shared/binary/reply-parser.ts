// Turns a server's bytes into packets, however they were cut.
//
// - A chunk is only borrowed: a packet that spans chunks is copied, once.
// - After a FramingError the stream can't be read any further.

import { NO_BYTES } from '../ascii.js';
import { FramingError } from '../framing-error.js';
import { describeValue } from '../option-rules.js';
import { HEADER_BYTES, RESPONSE_MAGIC } from './packets.js';

/** A packet as it lies in the input. It is valid only until the handler returns. */
export class PacketView {
  source = NO_BYTES;
  /** Where the header is. */
  at = 0;
  /** Where the value is. */
  start = 0;
  end = 0;
  /** `source` was allocated for this packet alone. */
  isOwned = false;

  get opcode(): number {
    return this.source[this.at + 1]!;
  }

  get status(): number {
    return (this.source[this.at + 6]! << 8) | this.source[this.at + 7]!;
  }

  get opaque(): number {
    return readUint32(this.source, this.at + 12);
  }

  get cas(): bigint {
    return this.source.readBigUInt64BE(this.at + 16);
  }

  get extrasBytes(): number {
    return this.source[this.at + 4]!;
  }

  /** The extras of a read. */
  get flags(): number {
    return readUint32(this.source, this.at + HEADER_BYTES);
  }

  get key(): string {
    return this.source.toString('latin1', this.at + HEADER_BYTES + this.extrasBytes, this.start);
  }

  /** The value, in a buffer that nothing will overwrite. */
  keep(): Buffer {
    const value = this.source.subarray(this.start, this.end);
    return this.isOwned ? value : Buffer.from(value);
  }
}

export class BinaryReplyParser {
  readonly #handler: { onPacket(packet: PacketView): void };
  readonly #maxValueBytes: number;
  readonly #packet = new PacketView();
  readonly #header = Buffer.allocUnsafe(HEADER_BYTES);
  /** Gathers a header, and then a whole packet, that a chunk cut short. */
  #partial: Buffer | undefined;
  #partialBytes = 0;

  constructor(handler: { onPacket(packet: PacketView): void }, maxValueBytes: number) {
    this.#handler = handler;
    this.#maxValueBytes = maxValueBytes;
  }

  feed(chunk: Buffer, end = chunk.length): void {
    for (let position = 0; position < end;) {
      if (this.#partial === undefined) {
        if (chunk[position] !== RESPONSE_MAGIC)
          throw new FramingError(
            `it begins with ${describeValue(chunk.toString('latin1', position, Math.min(end, position + 40)))}`,
          );
        const size = end - position < HEADER_BYTES ? undefined : this.#sizeAt(chunk, position);
        if (size !== undefined && position + size <= end) {
          this.#emit(chunk, position, size, false);
          position += size;
          continue;
        }
        this.#partial = size === undefined ? this.#header : Buffer.allocUnsafe(size);
        this.#partialBytes = 0;
      }
      position += this.#gather(this.#partial, chunk, position, end);
    }
  }

  /** Returns how many bytes it took. */
  #gather(partial: Buffer, chunk: Buffer, start: number, end: number): number {
    const copied = chunk.copy(partial, this.#partialBytes, start, end);
    this.#partialBytes += copied;
    if (this.#partialBytes < partial.length) return copied;
    const size = this.#sizeAt(partial, 0);
    this.#partial = size > partial.length ? Buffer.allocUnsafe(size) : undefined;
    if (this.#partial === undefined) this.#emit(partial, 0, size, partial !== this.#header);
    else partial.copy(this.#partial);
    return copied;
  }

  #sizeAt(source: Buffer, at: number): number {
    const bodyBytes = readUint32(source, at + 8);
    const valueBytes = bodyBytes - bytesBeforeValue(source, at);
    if (valueBytes < 0) throw new FramingError("a packet's lengths contradict each other");
    if (valueBytes > this.#maxValueBytes)
      throw new FramingError(`a value of ${valueBytes} bytes is announced`);
    return HEADER_BYTES + bodyBytes;
  }

  #emit(source: Buffer, at: number, size: number, isOwned: boolean): void {
    const packet = this.#packet;
    packet.source = source;
    packet.at = at;
    packet.start = at + HEADER_BYTES + bytesBeforeValue(source, at);
    packet.end = at + size;
    packet.isOwned = isOwned;
    this.#handler.onPacket(packet);
    if (isOwned) packet.source = NO_BYTES;
  }
}

function bytesBeforeValue(source: Buffer, at: number): number {
  return ((source[at + 2]! << 8) | source[at + 3]!) + source[at + 4]!;
}

/** Without the checks of Buffer's own method, which cost more than the read. */
function readUint32(source: Buffer, at: number): number {
  return ((source[at]! << 24) | (source[at + 1]! << 16) | (source[at + 2]! << 8) | source[at + 3]!) >>> 0;
}
