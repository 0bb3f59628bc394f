import { type Chunk, Field, type Memory, NONE } from './memory.js';

/** A doubly linked list through the chunks' own headers. A chunk is in at most one. */
export class ChunkList {
  newest = NONE;
  oldest = NONE;
  length = 0;
  readonly #memory: Memory;

  constructor(memory: Memory) {
    this.#memory = memory;
  }

  add(chunk: Chunk): void {
    this.#join(chunk, this.newest);
    this.#join(NONE, chunk);
    this.length++;
  }

  remove(chunk: Chunk): void {
    this.#join(this.#memory.get(chunk, Field.newer), this.#memory.get(chunk, Field.older));
    this.length--;
  }

  /** Points a chunk's neighbours at it, after it was copied to a new address. */
  adopt(chunk: Chunk): void {
    this.#join(this.#memory.get(chunk, Field.newer), chunk);
    this.#join(chunk, this.#memory.get(chunk, Field.older));
  }

  *[Symbol.iterator](): Generator<Chunk> {
    for (let chunk = this.newest; chunk !== NONE; chunk = this.#memory.get(chunk, Field.older)) yield chunk;
  }

  #join(newer: Chunk, older: Chunk): void {
    if (newer === NONE) this.newest = older;
    else this.#memory.set(newer, Field.older, older);
    if (older === NONE) this.oldest = newer;
    else this.#memory.set(older, Field.newer, newer);
  }
}
