import { describeValue } from '../shared/option-rules.js';

/** What went wrong. The codes are stable; messages are not. */
export type ErrorCode =
  | 'INVALID_KEY'
  | 'INVALID_ARGUMENT'
  | 'VALUE_TOO_LARGE'
  | 'DECODE'
  | 'TIMEOUT'
  | 'ABORTED'
  | 'CONNECTION'
  | 'SERVER_DOWN'
  | 'OVERLOADED'
  | 'REJECTED'
  | 'PROTOCOL'
  | 'AUTH'
  | 'CONFLICT'
  | 'CLOSED'
  | 'PARTIAL';

type Details = Partial<
  Pick<MemcachedError, 'server' | 'key' | 'cause' | 'mayHaveBeenApplied' | 'succeeded' | 'failed'>
>;

const BRAND = Symbol.for('memwire.MemcachedError');

/** Every error of the client. `instanceof` holds across copies and builds of the package. */
export class MemcachedError extends Error {
  /** What went wrong. */
  readonly code: ErrorCode;
  /** The server's address, where one was involved. */
  declare readonly server?: string;
  /** The key as the caller gave it. */
  declare readonly key?: string;
  /** On a failed write: whether the server may have carried it out all the same. */
  declare readonly mayHaveBeenApplied?: boolean;
  /** On `PARTIAL`: what the call would have returned for the part that worked. */
  declare readonly succeeded?: Map<string, unknown> | number;
  /** On `PARTIAL`: the error of each key, or each server, that failed. */
  declare readonly failed?: Map<string, MemcachedError>;

  constructor(code: ErrorCode, message: string, { cause, ...details }: Details = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    for (const [name, value] of Object.entries(details)) {
      // Loggers print what is enumerable, and cached values don't belong in a log.
      if (value !== undefined)
        Object.defineProperty(this, name, { value, enumerable: typeof value !== 'object' });
    }
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this !== MemcachedError) return Function.prototype[Symbol.hasInstance].call(this, value);
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}

Object.defineProperties(MemcachedError.prototype, {
  name: { value: 'MemcachedError', writable: true, configurable: true },
  [BRAND]: { value: true },
});

/** @internal */
export type Warn = (warning: MemcachedError) => void;

/** An error whose message says which server and key it is about. @internal */
export function failure(code: ErrorCode, reason: string, details: Details = {}): MemcachedError {
  const { key, server, mayHaveBeenApplied } = details;
  const where = [key !== undefined && `key ${describeValue(key)}`, server && `server ${server}`]
    .filter(Boolean)
    .join(', ');
  const doubt = mayHaveBeenApplied ? '; the write may have been applied' : '';
  return new MemcachedError(code, `${reason}${doubt}${where && ` (${where})`}`, details);
}

/** @internal */
export function invalidArgument(problem: string): MemcachedError {
  return new MemcachedError('INVALID_ARGUMENT', problem);
}

/** @internal */
export function reasonOf(error: unknown): string {
  const { message, code } = Object(error) as NodeJS.ErrnoException;
  // A failed connection to a name with several addresses has a code and no message.
  return message || code || String(error);
}
