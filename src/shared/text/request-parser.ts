import { ByteReader } from '../byte-reader.js';
import { MAX_KEY_BYTES } from '../keys.js';
import { MIB } from '../limits.js';
import { BAD_FORMAT } from './replies.js';
import { type Grammar, parseWords } from './request-grammar.js';
import { fatal, invalid, type TextRequest, type WithData } from './requests.js';

/** memcached waits this long for a line to end, unless it is a multi-key get. */
const MAX_UNFINISHED_LINE_BYTES = 2048;
/** What memcached can see in one read. A finished line may be this long. */
const MAX_LINE_BYTES = 16 * 1024;
const MAX_GET_LINE_BYTES = 16 * MIB;
const GET_LINE = /^ {0,100}gets? /;

/** Turns a client's bytes into requests, one for each call of `next`, however the bytes were cut. */
export class RequestParser {
  /** Sees each command line before it is parsed. */
  onLine: ((line: string) => void) | undefined;
  grammar: Grammar;
  readonly #maxDataBytes: number;
  readonly #input = new ByteReader();
  #awaitingData: (TextRequest & WithData) | undefined;

  constructor(grammar: Grammar, maxDataBytes: number) {
    this.grammar = grammar;
    this.#maxDataBytes = maxDataBytes;
  }

  push(chunk: Buffer): void {
    this.#input.push(chunk);
  }

  /** The next whole request, or `undefined` until more bytes arrive. */
  next(): TextRequest | undefined {
    if (this.#awaitingData !== undefined) return this.#readData(this.#awaitingData);

    const line = this.#input.line();
    if (line === undefined) return this.#isEndless() ? fatal('a line without an end') : undefined;
    if (line.length > MAX_LINE_BYTES && !GET_LINE.test(line)) return fatal('an overlong line');
    this.onLine?.(line);

    const request =
      line.length > MAX_LINE_BYTES
        ? parseLongGet(line, this.grammar)
        : parseWords(splitWords(line), this.grammar);
    if (!hasData(request)) return request;
    if (request.bytes > this.#maxDataBytes) this.#input.skip(request.bytes + 2);
    return this.#readData(request);
  }

  #readData(request: TextRequest & WithData): TextRequest | undefined {
    const { bytes } = request;
    const isKept = bytes <= this.#maxDataBytes;
    const block = isKept ? this.#input.terminatedBlock(bytes) : undefined;
    const isComplete = isKept ? block !== undefined : !this.#input.isSkipping;
    this.#awaitingData = isComplete ? undefined : request;
    request.data = block ?? undefined;
    return isComplete ? request : undefined;
  }

  #isEndless(): boolean {
    const { heldBytes } = this.#input;
    if (heldBytes <= MAX_UNFINISHED_LINE_BYTES) return false;
    return heldBytes > MAX_GET_LINE_BYTES || !GET_LINE.test(this.#input.heldText(128));
  }
}

function parseLongGet(line: string, grammar: Grammar): TextRequest {
  for (const words of inParts(line)) {
    if (words.some(({ length }) => length > MAX_KEY_BYTES)) return invalid('get', BAD_FORMAT);
  }
  const parts = inParts(line);
  const request = parseWords(parts.next().value ?? [], grammar);
  return request.kind === 'retrieval' ? { ...request, moreKeys: parts } : request;
}

function* inParts(line: string): Generator<string[], undefined> {
  for (let start = 0, end; start < line.length; start = end) {
    end = line.indexOf(' ', start + MAX_LINE_BYTES);
    if (end === -1) end = line.length;
    yield splitWords(line.slice(start, end));
  }
}

function hasData(request: TextRequest): request is TextRequest & WithData {
  return 'bytes' in request;
}

/** Splits on runs of spaces. A NUL ends the line early, as it ends a C string. */
export function splitWords(line: string): string[] {
  let end = line.indexOf('\0');
  if (end === -1) end = line.endsWith('\r') ? line.length - 1 : line.length;
  const words: string[] = [];
  for (let start = 0; start < end;) {
    let stop = line.indexOf(' ', start);
    if (stop === -1 || stop > end) stop = end;
    if (stop > start) words.push(line.slice(start, stop));
    start = stop + 1;
  }
  return words;
}
