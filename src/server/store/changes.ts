// What can be asked of the store, and how it can end.

export type WriteMode = 'set' | 'add' | 'replace' | 'append' | 'prepend' | 'cas';
export type WriteResult =
  'stored' | 'not_stored' | 'exists' | 'not_found' | 'too_large' | 'no_memory' | 'bad_data';
export type RemoveResult = 'removed' | 'not_found' | 'exists';
export type AdjustResult = bigint | 'not_found' | 'exists' | 'non_numeric' | 'no_memory';

export interface Write {
  readonly key: string;
  readonly bytes: number;
  /** Absent if it came malformed, or was too large to keep. */
  readonly data: Buffer | undefined;
  readonly flags: number;
  readonly exptime: number;
  /** The cas value that the present item must have. Mode `cas` needs it; `append` and `prepend` may give it. */
  readonly cas?: bigint | undefined;
  /** With a cas value that is too old, store all the same, marked as stale. */
  readonly staleIfOlder?: boolean;
  readonly hasBinaryKey?: boolean;
  /** If there is no room for it, the old value goes all the same, since it would be a lie. Default: in mode `set`. */
  readonly voidsOld?: boolean;
}

export interface Adjustment {
  readonly direction: 'incr' | 'decr';
  readonly delta: bigint;
  readonly cas?: bigint | undefined;
  /** What a missing counter is created with. */
  readonly initial?: { readonly value: bigint; readonly exptime: number } | undefined;
}
