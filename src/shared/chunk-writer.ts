import type { Chunk } from './byte-writer.js';

/** Gathers requests. Joining strings, for the socket to encode at once, is faster than encoding each. */
export class ChunkWriter {
  /** What follows the chunks, with one character for each byte. */
  protected text = '';
  #chunks: Chunk[] = [];
  #chunkBytes = 0;

  get length(): number {
    return this.#chunkBytes + this.text.length;
  }

  takeChunks(): Chunk[] {
    const chunks = this.#chunks;
    if (this.text !== '') chunks.push(this.text);
    this.#chunks = [];
    this.#chunkBytes = 0;
    this.text = '';
    return chunks;
  }

  /** A string goes as UTF-8, which is `bytes` long. */
  protected data(data: string | Buffer, bytes: number): void {
    if (typeof data === 'string' && data.length === bytes) return void (this.text += data);
    this.#chunks.push(this.text, typeof data === 'string' ? Buffer.from(data) : data);
    this.#chunkBytes += this.text.length + bytes;
    this.text = '';
  }
}
