import { SPACE } from '../ascii.js';
import { ByteWriter } from '../byte-writer.js';
import type { StorageVerb } from './requests.js';

/** Keeps a merged line well inside the 16 kB that memcached reads at once, and ElastiCache Serverless allows. */
const MAX_MERGED_LINE_BYTES = 8 * 1024;

/** A value ready for the wire. */
export interface Payload {
  readonly data: string | Buffer;
  /** The length of `data`; of a string, in UTF-8. */
  readonly bytes: number;
  readonly flags: number;
}

/** Encodes requests. It checks nothing: keys and numbers are valid by the time they get here. */
export class RequestWriter {
  readonly #out = new ByteWriter();
  /** The verb of a retrieval line that can still take keys. */
  #openVerb: string | undefined;
  #openLineBytes = 0;

  get length(): number {
    return this.#out.length;
  }

  /** Asks for one key, on the line of the retrieval just before if it can. Returns whether it joined one. */
  retrieveOne(verb: 'get' | 'gets', key: string): boolean {
    const joins = this.#openVerb === verb && this.#openLineBytes < MAX_MERGED_LINE_BYTES;
    if (!joins) {
      this.#startLine(verb);
      this.#openVerb = verb;
      this.#openLineBytes = 0;
    }
    this.#word(key);
    this.#openLineBytes += key.length + 1;
    return joins;
  }

  /** Writes a line of its own: `get a b c`, `touch a 60`, `lru mode flat`. */
  command(verb: string, words: readonly string[], noreply = false): void {
    this.#startLine(verb);
    for (const word of words) this.#word(word);
    this.#endLine(noreply);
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
    this.#startLine(verb);
    this.#word(key);
    this.#number(flags);
    this.#number(exptime);
    this.#number(bytes);
    if (cas !== undefined) this.#word(cas.toString());
    this.#endLine(noreply);
    if (typeof data === 'string') this.#out.utf8(data, bytes);
    else this.#out.share(data);
    this.#out.endLine();
  }

  take(): Buffer[] {
    this.#closeOpenLine();
    return this.#out.take();
  }

  #startLine(verb: string): void {
    this.#closeOpenLine();
    this.#out.text(verb);
  }

  #word(word: string): void {
    this.#out.byte(SPACE);
    this.#out.text(word);
  }

  #number(value: number): void {
    this.#out.byte(SPACE);
    this.#out.integer(value);
  }

  #endLine(noreply: boolean): void {
    if (noreply) this.#word('noreply');
    this.#out.endLine();
  }

  #closeOpenLine(): void {
    if (this.#openVerb === undefined) return;
    this.#openVerb = undefined;
    this.#out.endLine();
  }
}
