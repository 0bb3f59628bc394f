import type { MemcachedClient } from '../../client/index.js';
import type { Flags } from './arguments.js';

export interface Context {
  /** It reads with the `verbatim` serializer. */
  readonly client: MemcachedClient;
  readonly words: readonly string[];
  readonly flags: Flags;
  readonly wantsJson: boolean;
}

/** Resolves to `false` for exit code 1: a miss, or a question answered with no. */
export type Verb = (context: Context) => Promise<boolean>;
