import { type Chunk, toBuffer } from '../byte-writer.js';
import { ChunkWriter } from '../chunk-writer.js';
import type { StorageVerb } from './requests.js';

/**
 * memcached answers short lines sooner than one long one: 100 gets took a third less time than on a line of 8 kB.
 * It also keeps far from the 16 kB that ElastiCache Serverless allows.
 */
const MAX_MERGED_LINE_BYTES = 512;

/** A value ready for the wire. */
export interface Payload {
  readonly data: string | Buffer;
  /** The length of `data`; of a string, in UTF-8. */
  readonly bytes: number;
  readonly flags: number;
}

/** Encodes requests. It checks nothing: keys and numbers are valid by the time they get here. */
export class RequestWriter extends ChunkWriter {
  /** The verb of a retrieval line that can still take keys. */
  #openVerb: string | undefined;
  #openLineBytes = 0;

  /** Asks for one key, on the line of the retrieval just before if it can. Returns whether it joined one. */
  retrieveOne(verb: 'get' | 'gets', key: string): boolean {
    const joins = this.#openVerb === verb && this.#openLineBytes < MAX_MERGED_LINE_BYTES;
    if (!joins) {
      this.#startLine(verb);
      this.#openVerb = verb;
      this.#openLineBytes = 0;
    }
    this.text += ' ' + key;
    this.#openLineBytes += key.length + 1;
    return joins;
  }

  /** Writes a line of its own: `get a b c`, `touch a 60`, `lru mode flat`. */
  command(verb: string, words: readonly string[], noreply = false): void {
    this.#startLine(verb);
    for (const word of words) this.text += ' ' + word;
    this.text += noreply ? ' noreply\r\n' : '\r\n';
  }

  storage(
    verb: StorageVerb,
    key: string,
    payload: Payload,
    exptime: number,
    cas: bigint | undefined,
    noreply: boolean,
  ): void {
    const { data, bytes, flags } = payload;
    this.#startLine(`${verb} ${key} ${flags} ${exptime} ${bytes}`);
    if (cas !== undefined) this.text += ` ${cas}`;
    this.text += noreply ? ' noreply\r\n' : '\r\n';
    this.data(data, bytes);
    this.text += '\r\n';
  }

  override takeChunks(): Chunk[] {
    this.#startLine('');
    return super.takeChunks();
  }

  take(): Buffer[] {
    return this.takeChunks().map(toBuffer);
  }

  #startLine(text: string): void {
    if (this.#openVerb !== undefined) this.text += '\r\n';
    this.#openVerb = undefined;
    this.text += text;
  }
}
