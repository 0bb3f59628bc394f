import { NO_BYTES } from '../ascii.js';
import { ByteReader } from '../byte-reader.js';
import { MAX_KEY_BYTES } from '../keys.js';
import { type BinaryCommand, HEADER_BYTES, type Operation, OPERATIONS, REQUEST_MAGIC } from './packets.js';

export interface BinaryRequest {
  /**
   * Besides the commands: `unknown` for another opcode; and, for packets after which the stream can't be
   * read on, `bad_magic`, `bad_lengths` that contradict each other, and a `bad_shape` for its command.
   */
  readonly command: BinaryCommand | 'unknown' | 'bad_magic' | 'bad_lengths' | 'bad_shape';
  readonly opcode: number;
  readonly opaque: number;
  readonly cas: bigint;
  readonly isQuiet: boolean;
  readonly returnsKey: boolean;
  readonly extrasBytes: number;
  readonly keyBytes: number;
  /** The length of the value. */
  readonly bytes: number;
  extras: Buffer;
  key: string;
  /** Absent if the value was too large to keep. */
  data: Buffer | undefined;
}

/** Turns a client's bytes into requests, one for each call of `next`, however the bytes were cut. */
export class BinaryRequestParser {
  readonly #input = new ByteReader();
  readonly #maxDataBytes: number;
  #request: BinaryRequest | undefined;
  #hasBody = false;

  constructor(maxDataBytes: number) {
    this.#maxDataBytes = maxDataBytes;
  }

  push(chunk: Buffer): void {
    this.#input.push(chunk);
  }

  next(): BinaryRequest | undefined {
    if (this.#request === undefined) {
      const header = this.#input.block(HEADER_BYTES);
      if (header === undefined) return undefined;
      this.#request = parseHeader(header);
      this.#hasBody = this.#request.command.startsWith('bad_');
    }
    const request = this.#request;
    this.#hasBody ||= this.#readBody(request);
    if (!this.#hasBody || this.#input.isSkipping) return undefined;
    this.#request = undefined;
    return request;
  }

  #readBody(request: BinaryRequest): boolean {
    const { extrasBytes, keyBytes, bytes } = request;
    const keepsValue = bytes <= this.#maxDataBytes;
    const body = this.#input.block(extrasBytes + keyBytes + (keepsValue ? bytes : 0));
    if (body === undefined) return false;
    request.extras = body.subarray(0, extrasBytes);
    request.key = body.toString('latin1', extrasBytes, extrasBytes + keyBytes);
    if (keepsValue) request.data = body.subarray(extrasBytes + keyBytes);
    else this.#input.skip(bytes);
    return true;
  }
}

function parseHeader(header: Buffer): BinaryRequest {
  const opcode = header[1]!;
  const keyBytes = header.readUInt16BE(2);
  const extrasBytes = header[4]!;
  const bytes = header.readUInt32BE(8) - keyBytes - extrasBytes;
  const operation = OPERATIONS.get(opcode);
  return {
    command: header[0] === REQUEST_MAGIC ? classify(operation, extrasBytes, keyBytes, bytes) : 'bad_magic',
    opcode,
    opaque: header.readUInt32BE(12),
    cas: header.readBigUInt64BE(16),
    isQuiet: operation?.isQuiet ?? false,
    returnsKey: operation?.returnsKey ?? false,
    extrasBytes,
    keyBytes,
    bytes,
    extras: NO_BYTES,
    key: '',
    data: undefined,
  };
}

function classify(
  operation: Operation | undefined,
  extrasBytes: number,
  keyBytes: number,
  bytes: number,
): BinaryRequest['command'] {
  if (bytes < 0) return 'bad_lengths';
  if (keyBytes > MAX_KEY_BYTES) return 'bad_shape';
  if (operation === undefined) return 'unknown';
  const hasRightKey = operation.key !== (keyBytes > 0 ? 'none' : 'required');
  const isWellShaped =
    hasRightKey && operation.extras.includes(extrasBytes) && (operation.hasValue || bytes === 0);
  return isWellShaped ? operation.command : 'bad_shape';
}
