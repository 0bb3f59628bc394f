// Compression by zlib. Small values are done at once; large ones in the thread pool, a few at a time.

import { promisify } from 'node:util';
import { deflate, deflateSync, type Inflate, inflate, inflateSync } from 'node:zlib';
import type { Payload } from '../../shared/text/request-writer.js';
import { Queue } from '../queue.js';

/** About a fifth of a millisecond of work. */
const MAX_SYNC_DEFLATE_BYTES = 16 * 1024;
const MAX_SYNC_INFLATED_BYTES = 64 * 1024;
/** Each job holds a few hundred kB from its start, and the pool has four threads. */
const MAX_JOBS = 4;

/** A value's bytes and flags, as its serializer knows them. */
export interface Plain {
  readonly data: Buffer;
  readonly flags: number;
}

/** How a family of clients marks a compressed value. */
export interface CompressionFormat {
  /** The flag bits that all its compressed values have. */
  readonly flag: number;
  /** The flag bits and the header for a zlib stream made from `bytes` bytes. */
  wrap(bytes: number): { readonly flags: number; readonly header: Buffer };
  /** Gets a value with the flag. Gives it back unchanged if it isn't compressed after all. */
  unwrap(stored: Plain, maxBytes: number): Plain | Promise<Plain>;
}

/** A serializer with a format of its own carries it here; registered, so that it is found across builds. */
export const FORMAT = Symbol.for('memwire.compressionFormat');

const OWN_FLAG = 512;
/** Another serializer may use the flag for something else, so the data is marked too. */
const OWN_HEADER = Buffer.from('\0mwz', 'latin1');

export const OWN_FORMAT: CompressionFormat = {
  flag: OWN_FLAG,
  wrap: () => ({ flags: OWN_FLAG, header: OWN_HEADER }),
  unwrap: (stored, maxBytes) =>
    stored.data.subarray(0, OWN_HEADER.length).equals(OWN_HEADER)
      ? inflateValue(stored.data.subarray(OWN_HEADER.length), stored.flags - OWN_FLAG, maxBytes)
      : stored,
};

/** The compressed payload where that is smaller, and otherwise the payload itself. */
export function compress(payload: Payload, format: CompressionFormat): Payload | Promise<Payload> {
  const { flags, header } = format.wrap(payload.bytes);
  if ((payload.flags & flags) !== 0) return payload;
  const choose = (deflated: Buffer): Payload => {
    const bytes = header.length + deflated.length;
    return bytes < payload.bytes
      ? { data: Buffer.concat([header, deflated]), bytes, flags: payload.flags + flags }
      : payload;
  };
  if (payload.bytes <= MAX_SYNC_DEFLATE_BYTES) return choose(deflateSync(payload.data));
  return inTurn(() => promisify(deflate)(payload.data)).then(choose);
}

export function inflateValue(deflated: Buffer, flags: number, maxBytes: number): Plain | Promise<Plain> {
  const finish = (result: unknown): Plain => {
    const { buffer, engine } = result as { buffer: Buffer; engine: Inflate };
    // zlib ignores what follows its stream, which would hide an `append`.
    if (engine.bytesWritten < deflated.length)
      throw new Error('something was appended to it after it was compressed');
    return { data: buffer, flags };
  };
  try {
    return finish(inflateSync(deflated, { info: true, maxOutputLength: MAX_SYNC_INFLATED_BYTES }));
  } catch (error) {
    if (!isOverLimit(error)) throw error;
  }
  return inTurn(() => promisify(inflate)(deflated, { info: true, maxOutputLength: maxBytes })).then(
    finish,
    (error) => {
      throw isOverLimit(error) ? tooLargeInflated(maxBytes) : error;
    },
  );
}

export function tooLargeInflated(maxBytes: number): Error {
  return new Error(`it inflates to more than ${maxBytes} bytes`);
}

function isOverLimit(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
}

const waitingJobs = new Queue<() => void>();
let runningJobs = 0;

async function inTurn<T>(job: () => Promise<T>): Promise<T> {
  if (runningJobs === MAX_JOBS) await new Promise<void>((resolve) => waitingJobs.push(resolve));
  else runningJobs++;
  try {
    return await job();
  } finally {
    const next = waitingJobs.shift();
    if (next === undefined) runningJobs--;
    else next();
  }
}
