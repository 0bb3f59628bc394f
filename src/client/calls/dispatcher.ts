// What every call has in common: its checks and terms, its way to a server, and what becomes of its failure.

import { findOptionProblem } from '../../shared/option-rules.js';
import type { Payload } from '../../shared/text/request-writer.js';
import { type Abortable, unwatchAbort, watchAbort } from '../support/abort.js';
import { Alarm } from '../support/alarm.js';
import type { Command } from '../commands/command.js';
import { Store } from '../commands/writes.js';
import {
  aborted,
  CLOSED,
  failure,
  invalidArgument,
  type MemcachedError,
  reasonOf,
  type Warn,
} from '../model/errors.js';
import { KeyMapper } from '../values/keys.js';
import { ownTerms, Request, type Terms } from '../request.js';
import { parseServers } from '../model/endpoints.js';
import { Discovery } from '../routing/discovery.js';
import { Fleet } from '../routing/router.js';
import type { Settings } from '../model/settings.js';
import type { Notify } from '../node/health.js';
import { now } from '../support/timers.js';
import { tracing } from '../tracing.js';
import type { CallTrace, Servers, Ttl, WriteOptions } from '../model/types.js';
import { ValueCodec } from '../values/codec.js';
import { exptimeOf } from '../model/arguments.js';
import { type CallKind, Calls } from './kinds.js';

export class Dispatcher {
  readonly settings: Settings;
  readonly fleet: Fleet;
  readonly keys: KeyMapper;
  readonly values: ValueCodec;
  readonly warn: Warn;
  /** Hears of each write's wire key, or `''` for a flush, while `getOrSet` has loads under way. */
  onWrite: ((wireKey: string) => void) | undefined;
  readonly #defaultTerms: Terms;
  readonly #discovery: Discovery | undefined;
  /** Calls of several steps that have begun. */
  readonly #unfinished = new Set<Promise<unknown>>();
  #closing: Promise<void> | undefined;

  constructor(servers: Servers, settings: Settings, notify: Notify) {
    const endpoints = parseServers(servers);
    this.settings = settings;
    this.fleet = new Fleet(endpoints, settings, (event, ...args) => {
      if (event === 'down') this.#discovery?.hurry();
      notify(event, ...args);
    });
    this.keys = new KeyMapper(settings);
    this.values = new ValueCodec(settings);
    this.warn = (warning) => notify('warning', warning);
    this.#defaultTerms = ownTerms(settings.timeoutMs);
    if (settings.discovery) this.#discovery = new Discovery(endpoints, settings, this.fleet, this.warn);
  }

  get #isClosed(): boolean {
    return this.#closing !== undefined;
  }

  /** A call that is one command on one key. It makes one promise, and runs no `async` function. */
  onKey<T>(
    kind: CallKind,
    key: string,
    options: WriteOptions | undefined,
    build: (wireKey: string) => Command,
  ): Promise<T> {
    if (!tracing.hasSubscribers) return this.#onKey(kind, key, options, build, undefined);
    const trace: CallTrace = { operation: kind.name, key };
    return tracing.tracePromise(() => this.#onKey<T>(kind, key, options, build, trace), trace);
  }

  /** A call of several commands. `run` checks its arguments before it returns. With noreply, a later failure is a warning. */
  onMany<T>(
    kind: CallKind,
    options: WriteOptions | undefined,
    run: (terms: Terms) => Promise<unknown>,
    key?: string,
  ): Promise<T> {
    const call = async (): Promise<T> => {
      const terms = this.#termsOf(kind, options);
      const result = this.#isClosed ? Promise.reject(failure(CLOSED)) : run(terms);
      return (await (terms.noreply ? result.then(() => undefined, this.warn) : result)) as T;
    };
    return tracing.hasSubscribers ? tracing.tracePromise(call, { operation: kind.name, key }) : call();
  }

  /** A call that runs the caller's code between its commands. `close` waits for it, and an abort doesn't. */
  inSteps<T>(
    kind: CallKind,
    key: string,
    options: WriteOptions | undefined,
    run: (terms: Terms) => Promise<unknown>,
  ): Promise<T> {
    const start = (terms: Terms): Promise<unknown> => {
      const result = run(terms);
      this.finishBeforeClosing(result);
      return terms.signal === undefined
        ? result
        : untilAborted(result, terms.signal, key, kind === Calls.update);
    };
    return this.onMany(kind, options, start, key);
  }

  /** Sends a request to the server, and on the lane, of `routeKey`. */
  submit(request: Request, routeKey = request.command.key): void {
    if (!this.prepare(request)) return;
    if (!this.#discovery?.isPending) return this.fleet.submit(request, routeKey);
    this.#discovery.wait(
      request.terms,
      (terms) => {
        request.terms = terms;
        if (!request.isSettled) this.fleet.submit(request, routeKey);
      },
      (problem) => request.fail(problem),
    );
  }

  /** Runs `route` at once; or, until discovery has found the servers, in its turn after that. */
  whenRoutable<T>(terms: Terms, route: (terms: Terms) => Promise<T>): Promise<T> {
    const discovery = this.#discovery;
    if (!discovery?.isPending) return route(terms);
    return new Promise((resolve, reject) =>
      discovery.wait(
        terms,
        (left) => resolve(route(left)),
        (problem) => reject(failure(problem)),
      ),
    );
  }

  /** Compresses and measures the value of a request, if it has one. Returns `false` if that failed the request. */
  prepare(request: Request): boolean {
    const { command } = request;
    if (command.effect !== 'read') this.onWrite?.(command.key);
    if (!(command instanceof Store)) return true;
    request.bytes = command.payload!.bytes;
    const payload = command.isWholeValue ? this.values.compress(command) : command.payload!;
    if (!(payload instanceof Promise)) return this.#load(request, command, payload);
    // It takes its place in the lane now, so that later calls stay behind it.
    request.isHeld = true;
    payload.then(
      (compressed) => !request.isSettled && this.#load(request, command, compressed!) && request.ready(),
      (cause) =>
        request.fail({
          code: 'INVALID_ARGUMENT',
          reason: `the value can't be compressed: ${reasonOf(cause)}`,
          cause,
        }),
    );
    return true;
  }

  /** The exptime of a write. A ttl of 0 is no expiry, whatever the default. */
  exptime(ttl: Ttl | undefined): number {
    return exptimeOf(ttl ?? this.settings.ttl);
  }

  /** Turns a failure into a warning, if the caller has asked for that. Returns whether it did. */
  excuse(error: MemcachedError, kind: CallKind, terms: Terms): boolean {
    const isCallersDoing = error.code === 'ABORTED' || error.code === 'CLOSED';
    const isExcused = terms.noreply || (this.#readsFailAsMisses(kind) && !isCallersDoing);
    if (isExcused) this.warn(error);
    return isExcused;
  }

  setServers(servers: Servers): void {
    if (this.#isClosed) throw failure(CLOSED);
    this.fleet.change(parseServers(servers));
    this.#discovery?.stopWaiting();
  }

  finishBeforeClosing(work: Promise<unknown>): void {
    const forget = (): void => void this.#unfinished.delete(work);
    this.#unfinished.add(work);
    work.then(forget, forget);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  #onKey<T>(
    kind: CallKind,
    key: string,
    options: WriteOptions | undefined,
    build: (wireKey: string) => Command,
    trace: CallTrace | undefined,
  ): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const terms = this.#termsOf(kind, options);
      const command = build(this.keys.toWire(key));
      const mayExcuse = terms.noreply || this.#readsFailAsMisses(kind);
      const onError = mayExcuse
        ? (error: MemcachedError) =>
            this.excuse(error, kind, terms) ? resolve(undefined as T) : reject(error)
        : reject;
      const request = new Request(command, key, terms, resolve, onError);
      if (this.#isClosed) request.fail(CLOSED);
      else this.submit(request);
      if (trace !== undefined) trace.server = request.server;
    });
  }

  #readsFailAsMisses({ isRead }: CallKind): boolean {
    return isRead && this.settings.readErrors === 'miss';
  }

  #termsOf({ name, rules }: CallKind, options: WriteOptions | undefined): Terms {
    if (options === undefined) return this.#defaultTerms;
    const problem = findOptionProblem(options, rules);
    if (problem !== undefined) throw invalidArgument(`${name}: ${problem}`);
    const { timeoutMs = this.settings.timeoutMs, signal, noreply = false } = options;
    return { timeoutMs, signal, noreply };
  }

  #load(request: Request, command: Store, payload: Payload): boolean {
    const { maxValueBytes } = this.settings;
    command.payload = payload;
    if (payload.bytes <= maxValueBytes) return true;
    request.fail({
      code: 'VALUE_TOO_LARGE',
      reason: `the value is ${payload.bytes} bytes, and maxValueBytes is ${maxValueBytes}`,
    });
    return false;
  }

  async #close(): Promise<void> {
    await new Promise<unknown>((resolve) => {
      const alarm = new Alarm(resolve);
      alarm.keepProcessAlive(true);
      alarm.ringBy(now() + this.settings.timeoutMs);
      void this.#finishWork().then(() => resolve(alarm.cancel()));
    });
    this.#discovery?.close();
    await this.fleet.close();
  }

  async #finishWork(): Promise<void> {
    await this.#discovery?.finishWork();
    while (this.#unfinished.size > 0) await Promise.allSettled(this.#unfinished);
    await this.fleet.finishWork();
  }
}

function untilAborted<T>(work: Promise<T>, signal: AbortSignal, key: string, isWrite: boolean): Promise<T> {
  return new Promise((resolve, reject) => {
    const watcher: Abortable = {
      abort(cause) {
        unwatchAbort(signal, watcher);
        reject(failure(aborted(cause), { key, mayHaveBeenApplied: isWrite || undefined }));
      },
    };
    watchAbort(signal, watcher);
    void work.then(resolve, reject).then(() => unwatchAbort(signal, watcher));
  });
}
