// Keeps the ring in step with an ElastiCache-style configuration endpoint.

import { isIPv6 } from 'node:net';
import { type Abortable, unwatchAbort, watchAbort } from '../support/abort.js';
import { Alarm } from '../support/alarm.js';
import { plain } from '../commands/command.js';
import {
  aborted,
  CLOSED,
  failure,
  MemcachedError,
  type Problem,
  reasonOf,
  type Warn,
} from '../model/errors.js';
import { ownTerms, remainingTerms, type Terms } from '../request.js';
import { ServerNode } from '../server-node.js';
import type { Settings } from '../settings.js';
import { now } from '../support/timers.js';
import { type Endpoint, parseServers } from './address.js';

const DEFAULT_INTERVAL_MS = 60_000;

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
  readonly #apply: (endpoints: Endpoint[]) => void;
  readonly #warn: Warn;
  readonly #waiters = new Set<Waiter>();
  readonly #nextRefresh = new Alarm(() => this.#refresh());
  #asking: { readonly node: ServerNode; readonly done: Promise<void> } | undefined;
  #version = -1;
  #isClosed = false;

  constructor(endpoint: Endpoint, settings: Settings, apply: (endpoints: Endpoint[]) => void, warn: Warn) {
    this.#endpoint = endpoint;
    this.#settings = settings;
    this.#apply = apply;
    this.#warn = warn;
    this.#refresh();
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
      if (signal) unwatchAbort(signal, waiter);
    };
    const waiter: Waiter = {
      timeoutMs,
      proceed: () => (leave(), proceed(remainingTerms(terms, now() - startedAt))),
      fail: (problem) => (leave(), fail(problem)),
      abort: (cause) => waiter.fail(aborted(cause)),
    };
    this.#waiters.add(waiter);
    alarm.ringBy(startedAt + timeoutMs);
    if (signal) watchAbort(signal, waiter);
    this.#refresh();
  }

  /** Lets calls go to whatever servers the ring has now. */
  stopWaiting(): void {
    this.isPending = false;
    for (const waiter of this.#waiters) waiter.proceed();
  }

  async finishWork(): Promise<void> {
    while (this.#waiters.size > 0) await this.#asking!.done;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#nextRefresh.cancel();
    for (const waiter of this.#waiters) waiter.fail(CLOSED);
    await this.#asking?.node.close();
  }

  #refresh(): void {
    if (this.#asking !== undefined || this.#isClosed) return;
    // A new connection each time, because the endpoint's name moves from node to node.
    const node = new ServerNode(
      this.#endpoint,
      { ...this.#settings, pool: { min: 0, max: 1, idleTimeoutMs: 0 } },
      () => undefined,
    );
    this.#asking = { node, done: this.#ask(node) };
  }

  async #ask(node: ServerNode): Promise<void> {
    const { discovery } = this.#settings;
    const timeoutMs = [...this.#waiters].reduce(
      (longest, waiter) => Math.max(longest, waiter.timeoutMs),
      this.#settings.timeoutMs,
    );
    try {
      const config = await node.run<string | undefined>(
        plain({ kind: 'clusterConfig' }),
        ownTerms(timeoutMs),
      );
      if (config === undefined) throw new MemcachedError('REJECTED', "the server doesn't know the command");
      this.#adopt(config);
      this.stopWaiting();
    } catch (cause) {
      const code =
        cause instanceof MemcachedError && cause.code !== 'INVALID_ARGUMENT' ? cause.code : 'PROTOCOL';
      this.#onFailure({ code, reason: `discovery failed: ${reasonOf(cause)}`, cause });
    }
    this.#asking = undefined;
    const intervalMs =
      (typeof discovery === 'object' ? discovery.intervalMs : undefined) ?? DEFAULT_INTERVAL_MS;
    if (this.#waiters.size > 0) this.#refresh();
    else if (!this.#isClosed) this.#nextRefresh.ringBy(now() + intervalMs);
    await node.close();
  }

  #onFailure(problem: Problem): void {
    if (!this.#isClosed) this.#warn(failure(problem));
    // An endpoint that answers without a list, as plain memcached does, stays the one server.
    if (problem.code === 'REJECTED' || problem.code === 'PROTOCOL') this.stopWaiting();
    // After a timeout, each call waits on until its own.
    else if (problem.code !== 'TIMEOUT') for (const waiter of this.#waiters) waiter.fail(problem);
  }

  /** A configuration is a version on one line, and `name|ip|port` for each node on the next. */
  #adopt(config: string): void {
    const [versionText = '', ...nodes] = config.trim().split(/\s+/);
    if (!/^\d+$/.test(versionText) || nodes.length === 0)
      throw new Error(`${this.#endpoint.address} named no servers`);
    if (Number(versionText) < this.#version) return;
    const { isSecure, auth } = this.#endpoint;
    const endpoints = nodes.map((node) => {
      const [name = '', ip = '', port = ''] = node.split('|');
      const at = (host: string): Endpoint =>
        parseServers([`${isIPv6(host) ? `[${host}]` : host}:${port}`])[0]!;
      const named = at(name || ip);
      // A certificate is issued for the name. The ring hashes it in any case, since it outlasts the IP address.
      const reached = isSecure || this.#settings.tls ? named : at(ip || name);
      return { ...reached, ringName: named.ringName, isSecure, auth };
    });
    this.#version = Number(versionText);
    this.#apply(endpoints);
  }
}
