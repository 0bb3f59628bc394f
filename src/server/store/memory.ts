// Items live in 1 MiB pages outside the JavaScript heap, header and all, so that millions of them
// cost the garbage collector nothing. A chunk is named by a small integer: its page and its offset.
//
//   | 48-byte header | key | data |
//
// An item too large for one chunk continues in further chunks, each with a header and no key.

import { matchesAt } from '../../shared/keys.js';
import { MIB } from '../../shared/limits.js';

/** The address of a chunk. An item is named by the address of its first one. */
export type Chunk = number;
export type Item = Chunk;
export const NONE: Chunk = 0;

export const PAGE_BYTES = MIB;
export const HEADER_BYTES = 48;
export const CHUNK_ALIGNMENT = 8;

const OFFSET_BITS = 17;
const OFFSET_MASK = (1 << OFFSET_BITS) - 1;

/** The header's 32-bit words. */
export const Field = {
  /** Neighbours in an LRU queue, or among the free chunks. */
  newer: 0,
  older: 1,
  /** The next item in an index bucket; in a continuation chunk, the item that owns it. */
  link: 2,
  hash: 3,
  accessedAt: 4,
  expiresAt: 5,
  /** The whole value's length. */
  bytes: 6,
  flags: 7,
  /** Marks in the low 16 bits, then the key's length, then the LRU queue. */
  state: 8,
  continuation: 9,
} as const;
type Field = (typeof Field)[keyof typeof Field];
const VERSION_DOUBLE = 5;

export const Mark = {
  /** The chunk is an item that the index and an LRU queue know. */
  linked: 1,
  continuation: 2,
  fetched: 4,
  /** Fetched again since it was last moved. */
  active: 8,
  stale: 16,
  /** Some client has been told to refresh it. */
  claimed: 32,
  binaryKey: 64,
  /** Deleted, but its key stays reserved until it expires. */
  held: 128,
  /** A client chose its cas value. */
  chosenCas: 256,
} as const;

export const ALL_MARKS = 0xffff;

export class Page {
  readonly id: number;
  readonly bytes = Buffer.allocUnsafeSlow(PAGE_BYTES);
  readonly words = new Uint32Array(this.bytes.buffer);
  readonly doubles = new Float64Array(this.bytes.buffer);
  classId = 0;
  chunkBytes = PAGE_BYTES;
  usedChunks = 0;
  /** No item in this page dies before this time. */
  earliestDeath = Infinity;
  /** How many of its chunks an unfinished sweep has passed. */
  sweptChunks = 0;

  constructor(id: number) {
    this.id = id;
  }

  chunkAt(position: number): Chunk {
    return (this.id << OFFSET_BITS) + (position * this.chunkBytes) / CHUNK_ALIGNMENT;
  }

  chunks(): Chunk[] {
    const chunks: Chunk[] = [];
    for (let i = Math.floor(PAGE_BYTES / this.chunkBytes) - 1; i >= 0; i--) chunks.push(this.chunkAt(i));
    return chunks;
  }
}

interface Sink {
  copy(source: Buffer, start: number, end: number): void;
}

/** Owns the pages, and reads and writes the chunks in them. */
export class Memory {
  /** By ID. There is no page 0, so that no chunk's address is `NONE`. */
  readonly #pages: (Page | undefined)[] = [undefined];
  readonly #spareIds: number[] = [];

  get pageCount(): number {
    return this.#pages.length - 1 - this.#spareIds.length;
  }

  addPage(): Page {
    const page = new Page(this.#spareIds.pop() ?? this.#pages.length);
    this.#pages[page.id] = page;
    return page;
  }

  dropPage(page: Page): void {
    this.#pages[page.id] = undefined;
    this.#spareIds.push(page.id);
  }

  pageOf(chunk: Chunk): Page {
    return this.#pages[chunk >>> OFFSET_BITS]!;
  }

  get(chunk: Chunk, field: Field): number {
    return this.pageOf(chunk).words[(chunk & OFFSET_MASK) * 2 + field]!;
  }

  set(chunk: Chunk, field: Field, value: number): void {
    this.pageOf(chunk).words[(chunk & OFFSET_MASK) * 2 + field] = value;
  }

  /** Rises with every write to the store. It is the cas value, and it orders items against a flush. */
  version(item: Item): number {
    return this.pageOf(item).doubles[(item & OFFSET_MASK) + VERSION_DOUBLE]!;
  }

  setVersion(item: Item, version: number): void {
    this.pageOf(item).doubles[(item & OFFSET_MASK) + VERSION_DOUBLE] = version;
  }

  has(chunk: Chunk, marks: number): boolean {
    return (this.get(chunk, Field.state) & marks) !== 0;
  }

  mark(chunk: Chunk, marks: number): void {
    this.set(chunk, Field.state, this.get(chunk, Field.state) | marks);
  }

  unmark(chunk: Chunk, marks: number): void {
    this.set(chunk, Field.state, this.get(chunk, Field.state) & ~marks);
  }

  queue(item: Item): number {
    return this.get(item, Field.state) >>> 24;
  }

  setQueue(item: Item, queue: number): void {
    this.set(item, Field.state, (this.get(item, Field.state) & 0xff_ffff) | (queue << 24));
  }

  keyLength(item: Item): number {
    return (this.get(item, Field.state) >>> 16) & 0xff;
  }

  key(item: Item): string {
    const start = bodyOffset(item);
    return this.pageOf(item).bytes.toString('latin1', start, start + this.keyLength(item));
  }

  hasKey(item: Item, key: string): boolean {
    return this.keyLength(item) === key.length && matchesAt(this.pageOf(item).bytes, bodyOffset(item), key);
  }

  /** Starts an item afresh: this key, no marks and no continuation. */
  initialise(item: Item, key: string): void {
    const { bytes } = this.pageOf(item);
    const start = bodyOffset(item);
    for (let i = 0; i < key.length; i++) bytes[start + i] = key.charCodeAt(i);
    this.set(item, Field.state, key.length << 16);
    this.set(item, Field.continuation, NONE);
  }

  /** How many bytes of data a chunk has room for. */
  capacity(chunk: Chunk): number {
    return this.pageOf(chunk).chunkBytes - HEADER_BYTES - this.keyLength(chunk);
  }

  fill(item: Item, data: Buffer, flags: number, expiresAt: number): void {
    this.set(item, Field.bytes, data.length);
    this.set(item, Field.flags, flags);
    this.set(item, Field.expiresAt, expiresAt);
    this.writeData(item, data);
  }

  writeData(item: Item, data: Buffer): void {
    // `set` needs no second view of the data, as `copy` does.
    if (data.length <= this.capacity(item))
      return this.pageOf(item).bytes.set(data, bodyOffset(item) + this.keyLength(item));
    for (let chunk = item, written = 0; written < data.length; chunk = this.get(chunk, Field.continuation)) {
      const end = Math.min(data.length, written + this.capacity(chunk));
      written += data.copy(this.pageOf(chunk).bytes, bodyOffset(chunk) + this.keyLength(chunk), written, end);
    }
  }

  /** Copies, so that a reply waiting for a slow reader can't be changed by a later write. */
  copyData(item: Item, sink: Sink): void {
    let left = this.get(item, Field.bytes);
    for (let chunk = item; left > 0; chunk = this.get(chunk, Field.continuation)) {
      const start = bodyOffset(chunk) + this.keyLength(chunk);
      const size = Math.min(left, this.capacity(chunk));
      sink.copy(this.pageOf(chunk).bytes, start, start + size);
      left -= size;
    }
  }

  data(item: Item): Buffer {
    const data = Buffer.allocUnsafe(this.get(item, Field.bytes));
    let filled = 0;
    this.copyData(item, { copy: (source, start, end) => (filled += source.copy(data, filled, start, end)) });
    return data;
  }

  copyChunk(from: Chunk, to: Chunk): void {
    const { bytes, chunkBytes } = this.pageOf(from);
    const start = bodyOffset(from) - HEADER_BYTES;
    bytes.copy(this.pageOf(to).bytes, bodyOffset(to) - HEADER_BYTES, start, start + chunkBytes);
  }
}

function bodyOffset(chunk: Chunk): number {
  return (chunk & OFFSET_MASK) * CHUNK_ALIGNMENT + HEADER_BYTES;
}
