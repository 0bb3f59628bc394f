// Turns a server's bytes into lines and values, however they were cut.
//
// - A value is framed by its announced length alone, and must end in CR LF.
// - A chunk is only borrowed: what must outlive `feed` is copied, and a value is copied once.
// - After a FramingError the stream can't be read any further.

import { CR, LF, NO_BYTES, SPACE, ZERO } from '../ascii.js';
import { FramingError } from '../framing-error.js';
import { matchesAt } from '../keys.js';
import { MAX_UINT32, MIB } from '../limits.js';
import { describeValue } from '../option-rules.js';
import { END, STORED } from './replies.js';

const MAX_LINE_BYTES = 8 * 1024;
const INCOMPLETE = -1;
const MIN_SPARE_BYTES = 8 * 1024;

/** Where a large value was gathered that nobody kept, as when it became a string. Fresh memory costs more than the copy. */
let spare: ArrayBufferLike | undefined;

export { FramingError };

/** A value as it lies in the input. It is valid only until the handler returns. */
export class ValueView {
  header = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  casStart = 0;
  casEnd = 0;
  flags = 0;
  source = NO_BYTES;
  start = 0;
  end = 0;
  /** `source` was allocated for this value alone. */
  isOwned = false;
  /** Somebody has taken that buffer. */
  isKept = false;

  get key(): string {
    return this.header.toString('latin1', this.keyStart, this.keyEnd);
  }

  get cas(): bigint | undefined {
    return this.casEnd > this.casStart
      ? BigInt(this.header.toString('latin1', this.casStart, this.casEnd))
      : undefined;
  }

  hasKey(key: string): boolean {
    return key.length === this.keyEnd - this.keyStart && matchesAt(this.header, this.keyStart, key);
  }

  /** The data, in a buffer that nothing will overwrite. */
  keep(): Buffer {
    this.isKept = true;
    if (this.isOwned) return this.source.subarray(this.start, this.end);
    const copy = Buffer.allocUnsafe(this.end - this.start);
    this.source.copy(copy, 0, this.start, this.end);
    return copy;
  }

  /** A copy that outlives the handler. */
  detach(): ValueView {
    const header = Buffer.from(this.header.subarray(this.keyStart, this.casEnd));
    const source = this.keep();
    return Object.assign(new ValueView(), this, {
      header,
      keyStart: 0,
      keyEnd: this.keyEnd - this.keyStart,
      casStart: this.casStart - this.keyStart,
      casEnd: header.length,
      source,
      start: 0,
      end: source.length,
      isOwned: true,
    });
  }
}

export interface ReplyHandler {
  onValue(value: ValueView): void;
  /** Any line that doesn't announce a value, without its line end. */
  onLine(line: string): void;
}

export class ReplyParser {
  /** The lines of a dump or a log end in LF alone. */
  allowsBareLineFeeds = false;
  readonly #handler: ReplyHandler;
  readonly #maxValueBytes: number;
  readonly #value = new ValueView();
  /** The start of a line that a chunk cut short. */
  #partialLine: Buffer | undefined;
  #partialLineBytes = 0;
  /** Gathers a value, and its line end, that spans chunks. */
  #partialData: Buffer | undefined;
  #partialDataBytes = 0;
  /** Where `#readNumber` stopped. */
  #cursor = 0;

  constructor(handler: ReplyHandler, maxValueBytes: number) {
    this.#handler = handler;
    this.#maxValueBytes = maxValueBytes;
  }

  /** The value whose line has been read and whose data has not, if there is one. */
  get unfinishedValue(): { key: string; bytes: number } | undefined {
    return this.#partialData && { key: this.#value.key, bytes: this.#partialData.length - 2 };
  }

  /** Whether the input so far stops inside a line or a value. */
  get isMidReply(): boolean {
    return this.#partialData !== undefined || this.#partialLineBytes > 0;
  }

  feed(chunk: Buffer, end = chunk.length): void {
    let position = 0;
    while (position < end) {
      if (this.#partialData !== undefined)
        position = this.#continueData(this.#partialData, chunk, position, end);
      else if (this.#partialLineBytes > 0) position = this.#continueLine(chunk, position, end);
      else position = this.#read(chunk, position, end);
    }
  }

  /** Reads one line, and its value if it has one. Like the other steps, returns the position after. */
  #read(chunk: Buffer, start: number, end: number): number {
    const lineEnd = findLineFeed(chunk, start, end);
    if (lineEnd === INCOMPLETE) return this.#holdLine(chunk, start, end);
    if (lineEnd - start > MAX_LINE_BYTES) throw new FramingError('a line is too long');
    if (lineEnd === start || chunk[lineEnd - 1] !== CR) {
      if (!this.allowsBareLineFeeds) throw badLine(chunk, start, lineEnd);
      this.#handler.onLine(chunk.toString('latin1', start, lineEnd));
      return lineEnd + 1;
    }

    const keyStart = findKeyStart(chunk, start, lineEnd);
    if (keyStart === INCOMPLETE) {
      this.#handler.onLine(decodeLine(chunk, start, lineEnd - 1));
      return lineEnd + 1;
    }
    const bytes = this.#readValueLine(chunk, keyStart, lineEnd - 1);
    if (bytes === INCOMPLETE) throw badLine(chunk, start, lineEnd - 1);
    if (bytes > this.#maxValueBytes) throw new FramingError(`a value of ${bytes} bytes is announced`);

    const dataStart = lineEnd + 1;
    if (dataStart + bytes + 2 > end) {
      this.#detachHeader(start, lineEnd);
      this.#partialData = gatheringBuffer(bytes + 2);
      this.#partialDataBytes = 0;
      return dataStart;
    }
    this.#emitValue(chunk, dataStart, dataStart + bytes, false);
    return dataStart + bytes + 2;
  }

  /** Reads `<key> <flags> <bytes> [<cas>]` into the view, and returns the bytes. */
  #readValueLine(chunk: Buffer, keyStart: number, end: number): number {
    const value = this.#value;
    let keyEnd = keyStart;
    while (keyEnd < end && chunk[keyEnd] !== SPACE) keyEnd++;
    const flags = this.#readNumber(chunk, keyEnd, end);
    const bytes = this.#readNumber(chunk, this.#cursor, end);
    value.casStart = Math.min(this.#cursor + 1, end);
    if (this.#cursor < end && this.#readNumber(chunk, this.#cursor, end) === INCOMPLETE) return INCOMPLETE;
    if (this.#cursor !== end || flags === INCOMPLETE || flags > MAX_UINT32) return INCOMPLETE;
    value.header = chunk;
    value.keyStart = keyStart;
    value.keyEnd = keyEnd;
    value.casEnd = end;
    value.flags = flags;
    return bytes;
  }

  /** Reads a space and the digits after it. */
  #readNumber(chunk: Buffer, start: number, end: number): number {
    this.#cursor = start;
    if (chunk[start] !== SPACE) return INCOMPLETE;
    let number = 0;
    let position = start + 1;
    for (; position < end; position++) {
      const digit = chunk[position]! - ZERO;
      if (digit < 0 || digit > 9) break;
      number = number * 10 + digit;
    }
    this.#cursor = position;
    return position === start + 1 ? INCOMPLETE : number;
  }

  #detachHeader(start: number, end: number): void {
    const value = this.#value;
    value.header = Buffer.from(value.header.subarray(start, end));
    value.keyStart -= start;
    value.keyEnd -= start;
    value.casStart -= start;
    value.casEnd -= start;
  }

  #emitValue(source: Buffer, start: number, end: number, isOwned: boolean): void {
    if (source[end] !== CR || source[end + 1] !== LF)
      throw new FramingError('a value is not as long as announced');
    const value = this.#value;
    value.source = source;
    value.start = start;
    value.end = end;
    value.isOwned = isOwned;
    value.isKept = false;
    this.#handler.onValue(value);
    if (!isOwned) return;
    value.source = NO_BYTES;
    if (!value.isKept && source.length >= MIN_SPARE_BYTES && source.length <= MIB) spare = source.buffer;
  }

  #continueData(data: Buffer, chunk: Buffer, start: number, end: number): number {
    const copied = chunk.copy(data, this.#partialDataBytes, start, end);
    this.#partialDataBytes += copied;
    if (this.#partialDataBytes === data.length) {
      this.#partialData = undefined;
      this.#emitValue(data, 0, data.length - 2, true);
    }
    return start + copied;
  }

  #holdLine(chunk: Buffer, start: number, end: number): number {
    if (this.#partialLineBytes + end - start > MAX_LINE_BYTES + 1)
      throw new FramingError('a line is too long');
    this.#partialLine ??= Buffer.allocUnsafe(MAX_LINE_BYTES + 1);
    this.#partialLineBytes += chunk.copy(this.#partialLine, this.#partialLineBytes, start, end);
    return end;
  }

  #continueLine(chunk: Buffer, start: number, end: number): number {
    const lineEnd = findLineFeed(chunk, start, end);
    if (lineEnd === INCOMPLETE) return this.#holdLine(chunk, start, end);
    this.#holdLine(chunk, start, lineEnd + 1);
    const bytes = this.#partialLineBytes;
    this.#partialLineBytes = 0;
    this.#read(this.#partialLine!, 0, bytes);
    return lineEnd + 1;
  }
}

function gatheringBuffer(bytes: number): Buffer {
  if (bytes < MIN_SPARE_BYTES) return Buffer.allocUnsafe(bytes);
  if (spare === undefined || bytes > spare.byteLength || bytes < spare.byteLength / 2)
    return Buffer.allocUnsafeSlow(bytes);
  const buffer = Buffer.from(spare, 0, bytes);
  spare = undefined;
  return buffer;
}

/** Reply lines are short, so a loop is faster than `indexOf`. */
function findLineFeed(chunk: Buffer, start: number, end: number): number {
  for (let position = start; position < end; position++) {
    if (chunk[position] === LF) return position;
  }
  return INCOMPLETE;
}

/** Where the key is, if the line announces a value. A cluster's configuration is framed like one. */
function findKeyStart(chunk: Buffer, start: number, end: number): number {
  if (end - start < 'VALUE k 0 0'.length) return INCOMPLETE;
  if (matchesAt(chunk, start, 'VALUE ')) return start + 'VALUE '.length;
  return matchesAt(chunk, start, 'CONFIG ') ? start + 'CONFIG '.length : INCOMPLETE;
}

/** The two commonest lines need no new string. */
function decodeLine(chunk: Buffer, start: number, end: number): string {
  if (end - start === END.length && matchesAt(chunk, start, END)) return END;
  if (end - start === STORED.length && matchesAt(chunk, start, STORED)) return STORED;
  return chunk.toString('latin1', start, end);
}

function badLine(chunk: Buffer, start: number, end: number): FramingError {
  return new FramingError(`the line ${describeValue(chunk.toString('latin1', start, end))} is malformed`);
}
