// What every call has in common: its checks and terms, its way to a server, and what becomes of its failure.

import { findOptionProblem, type Rule } from '../../shared/option-rules.js';
import type { Command } from '../commands/command.js';
import { Store } from '../commands/writes.js';
import { type ErrorCode, failure, invalidArgument, type MemcachedError, type Warn } from '../errors.js';
import { KeyMapper } from '../keys.js';
import { Request, type Terms } from '../request.js';
import type { Fleet } from '../routing/fleet.js';
import type { Settings } from '../settings.js';
import type { Ttl, WriteOptions } from '../types.js';
import { ValueCodec } from '../values/codec.js';
import { exptimeOf } from './arguments.js';

/** One kind of call. */
export interface CallKind {
  readonly name: string;
  readonly rules: Readonly<Record<string, Rule>>;
  /** `readErrors` applies to it. */
  readonly isRead?: boolean;
}

/** The caller's own doing, which no option turns into a warning. */
const NEVER_A_MISS: ReadonlySet<ErrorCode> = new Set(['ABORTED', 'CLOSED']);

export class Dispatcher {
  readonly settings: Settings;
  readonly fleet: Fleet;
  readonly keys: KeyMapper;
  readonly values: ValueCodec;
  readonly warn: Warn;
  isClosed = false;
  readonly #defaultTerms: Terms;

  constructor(settings: Settings, fleet: Fleet, warn: Warn) {
    this.settings = settings;
    this.fleet = fleet;
    this.keys = new KeyMapper(settings);
    this.values = new ValueCodec(settings);
    this.warn = warn;
    this.#defaultTerms = { timeoutMs: settings.timeoutMs, signal: undefined, noreply: false };
  }

  /** A call that is one command on one key. It makes one promise, and runs no `async` function. */
  onKey<T>(
    kind: CallKind,
    key: string,
    options: WriteOptions | undefined,
    build: (wireKey: string) => Command,
  ): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const terms = this.termsOf(kind, options);
      const command = build(this.keys.toWire(key));
      const mayExcuse = terms.noreply || (kind.isRead && this.settings.readErrors === 'miss');
      const onError = mayExcuse
        ? (error: MemcachedError) =>
            this.excuse(error, kind, terms) ? resolve(undefined as T) : reject(error)
        : reject;
      const request = new Request(command, key, terms, resolve, onError);
      if (this.isClosed) request.fail('CLOSED', 'the client is closed');
      else if (this.prepare(request)) this.fleet.submit(request);
    });
  }

  /** A call of several commands. With noreply, its failure is a warning. */
  async onMany<T>(
    kind: CallKind,
    options: WriteOptions | undefined,
    run: (terms: Terms) => Promise<unknown>,
  ): Promise<T> {
    const terms = this.termsOf(kind, options);
    const result = this.isClosed ? Promise.reject(failure('CLOSED', 'the client is closed')) : run(terms);
    return (terms.noreply ? result.then(() => undefined, this.warn) : result) as Promise<T>;
  }

  termsOf({ name, rules }: CallKind, options: WriteOptions | undefined): Terms {
    if (options === undefined) return this.#defaultTerms;
    const problem = findOptionProblem(options, rules);
    if (problem !== undefined) throw invalidArgument(`${name}: ${problem}`);
    const { timeoutMs = this.settings.timeoutMs, signal, noreply = false } = options;
    return { timeoutMs, signal, noreply };
  }

  /** The exptime of a write. A ttl of 0 is no expiry, whatever the default. */
  exptime(ttl: Ttl | undefined): number {
    return exptimeOf(ttl ?? this.settings.ttl);
  }

  /** Readies the value of a request, if it has one. Returns `false` if that failed the request. */
  prepare(request: Request): boolean {
    if (!(request.command instanceof Store)) return true;
    const { maxValueBytes } = this.settings;
    request.bytes = request.command.payload!.bytes;
    if (request.bytes <= maxValueBytes) return true;
    request.fail(
      'VALUE_TOO_LARGE',
      `the value is ${request.bytes} bytes, and maxValueBytes is ${maxValueBytes}`,
    );
    return false;
  }

  /** Turns a failure into a warning, if the caller has asked for that. Returns whether it did. */
  excuse(error: MemcachedError, { isRead }: CallKind, { noreply }: Terms): boolean {
    const isExcused =
      noreply || (isRead === true && this.settings.readErrors === 'miss' && !NEVER_A_MISS.has(error.code));
    if (isExcused) this.warn(error);
    return isExcused;
  }
}
