// What a text-protocol client can ask for. Keys and words are wire text (see keys.ts).

export type StorageVerb = 'set' | 'add' | 'replace' | 'append' | 'prepend' | 'cas';
export type RetrievalVerb = 'get' | 'gets' | 'gat' | 'gats';
export type CounterVerb = 'incr' | 'decr';

interface Line {
  /** The line's first word. */
  readonly command: string;
  readonly noreply: boolean;
}

/** A request that a data block follows. */
export interface WithData {
  readonly bytes: number;
  /** Absent if the block was too large to keep, or didn't end in CR LF. */
  data: Buffer | undefined;
}

export interface StorageRequest extends Line, WithData {
  readonly kind: 'storage';
  readonly command: StorageVerb;
  readonly key: string;
  readonly flags: number;
  readonly exptime: number;
  readonly cas: bigint | undefined;
}

export interface RetrievalRequest extends Line {
  readonly kind: 'retrieval';
  readonly keys: readonly string[];
  /** Further keys of a very long line, a part at a time; millions of strings at once could exhaust the heap. */
  readonly moreKeys?: Iterable<readonly string[]>;
  readonly withCas: boolean;
  /** Present for `gat` and `gats`. */
  readonly exptime: number | undefined;
}

export interface DeleteRequest extends Line {
  readonly kind: 'delete';
  readonly key: string;
  /** The exptime of memcached 1.2's delete queue, or 0. */
  readonly hold: number;
}

export interface CounterRequest extends Line {
  readonly kind: 'counter';
  readonly command: CounterVerb;
  readonly key: string;
  readonly delta: bigint;
}

export interface TouchRequest extends Line {
  readonly kind: 'touch';
  readonly key: string;
  readonly exptime: number;
}

export interface MetaOptions {
  readonly exptime?: number;
  readonly vivifyExptime?: number;
  readonly recacheExptime?: number;
  readonly clientFlags?: number;
  readonly cas?: bigint;
  readonly newCas?: bigint;
  readonly mode?: string;
  readonly initial?: bigint;
  readonly delta?: bigint;
}

/** Only `ms` has data. */
export interface MetaRequest extends Line, Partial<WithData> {
  readonly kind: 'meta';
  readonly command: 'mg' | 'ms' | 'md' | 'ma' | 'me';
  /** Decoded, if it came in base64. */
  readonly key: string;
  /** As sent, in order. */
  readonly flags: readonly string[];
  /** The flags' first letters. */
  readonly letters: string;
  readonly options: MetaOptions;
}

/** A command to the server as a whole, such as `stats` or `lru`. */
export interface AdminRequest extends Line {
  readonly kind: 'admin';
  readonly args: readonly string[];
}

/** A line that can't be carried out, and the error line that it earns. */
export interface InvalidRequest extends Line {
  readonly kind: 'invalid';
  readonly error: string;
}

/** Input after which the connection is closed without an answer. */
export interface FatalRequest extends Line {
  readonly kind: 'fatal';
  readonly reason: string;
}

export type TextRequest =
  | StorageRequest
  | RetrievalRequest
  | DeleteRequest
  | CounterRequest
  | TouchRequest
  | MetaRequest
  | AdminRequest
  | InvalidRequest
  | FatalRequest;

export function invalid(command: string, error: string, noreply = false): InvalidRequest {
  return { kind: 'invalid', command, noreply, error };
}

export function fatal(reason: string): FatalRequest {
  return { kind: 'fatal', command: '', noreply: false, reason };
}
