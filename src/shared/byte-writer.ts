import type { Writable } from 'node:stream';
import { CR, LF, NO_BYTES, ZERO } from './ascii.js';

const FIRST_BLOCK_BYTES = 1024;
const LARGEST_BLOCK_BYTES = 64 * 1024;
/** Up to this length a loop is faster than a call into Node. */
const SHORT_TEXT = 64;
/** From this size a value costs less as a chunk of its own than as a copy. */
const SHARE_FROM_BYTES = 8 * 1024;

/** Gathers output in few, large chunks. Bytes that `take` has returned are never written again. */
export class ByteWriter {
  #block = NO_BYTES;
  #start = 0;
  #end = 0;
  #chunks: Buffer[] = [];
  #chunkBytes = 0;

  /** Bytes written since the last `take`. */
  get length(): number {
    return this.#chunkBytes + this.#end - this.#start;
  }

  byte(value: number): void {
    const at = this.#reserve(1);
    this.#block[at] = value;
  }

  endLine(): void {
    const at = this.#reserve(2);
    this.#block[at] = CR;
    this.#block[at + 1] = LF;
  }

  /** Writes one byte for each character. */
  text(wireText: string): void {
    const { length } = wireText;
    const at = this.#reserve(length);
    const block = this.#block;
    if (length > SHORT_TEXT) block.write(wireText, at, length, 'latin1');
    else for (let i = 0; i < length; i++) block[at + i] = wireText.charCodeAt(i);
  }

  line(wireText: string): void {
    this.text(wireText);
    this.endLine();
  }

  integer(value: number): void {
    if (value >= 0 && value < 10) this.byte(ZERO + value);
    else if (value >= 0 && value < 1e9) this.#digits(value);
    else this.text(String(value));
  }

  copy(source: Buffer, start = 0, end = source.length): void {
    const at = this.#reserve(end - start);
    source.copy(this.#block, at, start, end);
  }

  /** Like `copy`, for bytes that nobody will change: large ones are passed on as they are. */
  share(source: Buffer): void {
    if (source.length < SHARE_FROM_BYTES) return this.copy(source);
    this.#seal();
    this.#chunks.push(source);
    this.#chunkBytes += source.length;
  }

  take(): Buffer[] {
    this.#seal();
    const chunks = this.#chunks;
    this.#chunks = [];
    this.#chunkBytes = 0;
    return chunks;
  }

  takeJoined(): Buffer {
    const chunks = this.take();
    return chunks.length === 1 ? chunks[0]! : Buffer.concat(chunks);
  }

  #digits(value: number): void {
    let length = 2;
    for (let limit = 100; limit <= value; limit *= 10) length++;
    const at = this.#reserve(length);
    for (let rest = value, i = at + length - 1; i >= at; i--, rest = (rest / 10) | 0)
      this.#block[i] = ZERO + (rest % 10);
  }

  /** Makes room in the current block, which may be a new one afterwards, and returns the offset. */
  #reserve(size: number): number {
    if (this.#end + size > this.#block.length) this.#startBlock(size);
    const at = this.#end;
    this.#end = at + size;
    return at;
  }

  #startBlock(atLeast: number): void {
    this.#seal();
    const grown = Math.min(Math.max(this.#block.length * 2, FIRST_BLOCK_BYTES), LARGEST_BLOCK_BYTES);
    // Room for the line end and header that follow a large value.
    this.#block = Buffer.allocUnsafeSlow(Math.max(grown, atLeast + 512));
    this.#start = this.#end = 0;
  }

  #seal(): void {
    if (this.#end === this.#start) return;
    this.#chunks.push(this.#block.subarray(this.#start, this.#end));
    this.#chunkBytes += this.#end - this.#start;
    this.#start = this.#end;
  }
}

/** Bytes, or text with one character for each. */
export type Chunk = Buffer | string;

export function toBuffer(chunk: Chunk): Buffer {
  return typeof chunk === 'string' ? Buffer.from(chunk, 'latin1') : chunk;
}

/** Hands chunks to a stream so that they leave in one system call. */
export function writeChunks(stream: Writable, chunks: readonly Chunk[]): void {
  if (chunks.length === 1) return void stream.write(chunks[0], 'latin1');
  stream.cork();
  for (const chunk of chunks) stream.write(chunk, 'latin1');
  stream.uncork();
}
