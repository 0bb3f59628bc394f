// Keeps the ring in step with a source of servers.

import { type Abortable, unwatchAbort, watchAbort } from '../support/abort.js';
import { Alarm } from '../support/alarm.js';
import {
  aborted,
  CLOSED,
  failure,
  invalidArgument,
  MemcachedError,
  type Problem,
  reasonOf,
  type Warn,
} from '../model/errors.js';
import { TextProtocol } from '../protocol/text/session.js';
import { remainingTerms, type Terms } from '../request.js';
import type { Settings } from '../model/settings.js';
import { pauseMs } from '../support/backoff.js';
import { now } from '../support/timers.js';
import { Connection } from '../node/connection.js';
import type { Endpoint } from '../model/endpoints.js';
import type { Fleet } from './router.js';
import { addressRecords, clusterConfig, NO_CLUSTER, type Source } from './sources.js';

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 5000;
const MAX_PAUSE_WITH_WAITERS_MS = 400;

/** A call that was made before the servers were known. */
interface Waiter extends Abortable {
  readonly timeoutMs: number;
  proceed(): void;
  fail(problem: Problem): void;
}

export class Discovery {
  /** The endpoint has not answered yet. It is itself one of the servers, so keys sent now would land in the wrong place. */
  isPending = true;
  readonly #endpoint: Endpoint;
  readonly #settings: Settings;
  readonly #fleet: Fleet;
  readonly #warn: Warn;
  readonly #source: Source;
  readonly #waiters = new Set<Waiter>();
  readonly #nextRefresh = new Alarm(() => void this.#refresh());
  #connection: Connection | undefined;
  #isAsking = false;
  #askedAt = 0;
  /** Rounds in a row that have failed, or left a server down. */
  #troubledRounds = 0;
  #isClosed = false;
  #onNoWaiters: (() => void) | undefined;

  constructor(given: readonly Endpoint[], settings: Settings, fleet: Fleet, warn: Warn) {
    const isDns = settings.discovery!.source === 'dns';
    const endpoint = (this.#endpoint = given[0]!);
    if (!isDns && given.length > 1)
      throw invalidArgument('with discovery, give one address: the configuration endpoint');
    if (isDns && given.some(({ host }) => host === undefined))
      throw invalidArgument("discovery: 'dns' needs host names, and a socket path has none");
    this.#settings = settings;
    this.#fleet = fleet;
    this.#warn = warn;
    this.#source = isDns
      ? addressRecords(given)
      : clusterConfig(endpoint, endpoint.isSecure || Boolean(settings.tls), (operation) => {
          // A new connection each time, because the endpoint's name moves from node to node.
          this.#connection = new Connection(endpoint, settings, new TextProtocol(), () => undefined);
          return this.#connection.askOnce(
            operation,
            Math.max(settings.timeoutMs, 1000) * 2 ** Math.min(this.#troubledRounds, 3),
          );
        });
    void this.#refresh();
  }

  /** A server has gone down, and may be back under another address. */
  hurry(): void {
    this.#troubledRounds = 0;
    this.#nextRefresh.ringBy(this.#askedAt + FIRST_PAUSE_MS);
  }

  /** Has a call proceed, in its turn and with the time it has left, once the servers are known. */
  wait(terms: Terms, proceed: (terms: Terms) => void, fail: (problem: Problem) => void): void {
    const { timeoutMs, signal } = terms;
    if (this.#waiters.size >= this.#settings.maxPending)
      return fail({ code: 'OVERLOADED', reason: 'too many calls wait for discovery' });
    const startedAt = now();
    const reason = `discovery got no list of servers from ${this.#endpoint.address} within ${timeoutMs} ms`;
    const alarm = new Alarm(() => waiter.fail({ code: 'TIMEOUT', reason }));
    const leave = (): void => {
      this.#waiters.delete(waiter);
      alarm.cancel();
      if (this.#waiters.size === 0) this.#onNoWaiters?.();
      if (signal) unwatchAbort(signal, waiter);
    };
    const waiter: Waiter = {
      timeoutMs,
      proceed: () => (leave(), proceed(remainingTerms(terms, now() - startedAt))),
      fail: (problem) => (leave(), fail(problem)),
      abort: (cause) => waiter.fail(aborted(cause)),
    };
    this.#waiters.add(waiter);
    alarm.keepProcessAlive(true);
    alarm.ringBy(startedAt + timeoutMs);
    if (signal) watchAbort(signal, waiter);
    this.#nextRefresh.ringBy(this.#askedAt + MAX_PAUSE_WITH_WAITERS_MS);
  }

  /** Lets calls go to whatever servers the ring has now. */
  stopWaiting(): void {
    this.isPending = false;
    for (const waiter of this.#waiters) waiter.proceed();
  }

  async finishWork(): Promise<void> {
    if (this.#waiters.size > 0) await new Promise<void>((resolve) => (this.#onNoWaiters = resolve));
  }

  close(): void {
    this.#isClosed = true;
    this.#nextRefresh.cancel();
    for (const waiter of this.#waiters) waiter.fail(CLOSED);
    this.#connection?.drop(CLOSED);
  }

  async #refresh(): Promise<void> {
    if (this.#isAsking) return;
    this.#isAsking = true;
    const isAnswered = await this.#ask();
    this.#isAsking = false;
    this.#askedAt = now();
    this.#nextRefresh.cancel();
    if (this.#isClosed) return;
    const isWell = isAnswered && !this.#fleet.nodes.some(({ isDown }) => isDown);
    this.#troubledRounds = isWell ? 0 : this.#troubledRounds + 1;
    const maxMs = this.#waiters.size > 0 ? MAX_PAUSE_WITH_WAITERS_MS : MAX_PAUSE_MS;
    const soonMs = isWell ? Infinity : pauseMs({ firstMs: FIRST_PAUSE_MS, maxMs }, this.#troubledRounds - 1);
    this.#nextRefresh.ringBy(now() + Math.min(soonMs, this.#settings.discovery!.intervalMs));
  }

  /** Resolves to whether it got an answer to go by. */
  async #ask(): Promise<boolean> {
    try {
      const endpoints = await this.#source(
        !this.isPending && this.#fleet.nodes.every(({ isDown }) => isDown),
      );
      if (endpoints !== undefined && !this.#isClosed) this.#fleet.change(endpoints);
    } catch (cause) {
      const code =
        cause instanceof MemcachedError && cause.code !== 'INVALID_ARGUMENT' ? cause.code : 'PROTOCOL';
      const problem: Problem = { code, reason: `discovery failed: ${reasonOf(cause)}`, cause };
      if (!this.#isClosed) this.#warn(failure(problem));
      // An endpoint that is there but has no list yet may have one before the calls' deadlines.
      if (code === 'CONNECTION' || code === 'AUTH') for (const waiter of this.#waiters) waiter.fail(problem);
      if (reasonOf(cause) !== NO_CLUSTER) return false;
    }
    this.stopWaiting();
    return true;
  }
}
