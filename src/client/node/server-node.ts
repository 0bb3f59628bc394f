// One server: whether it takes a request at all, and on which lane.

import { isDeepStrictEqual } from 'node:util';
import { watchAbort } from '../support/abort.js';
import type { Command } from '../commands/command.js';
import { CLOSED, failure, type Problem, type Warn } from '../model/errors.js';
import { type Request, requestResult, type Terms } from '../request.js';
import { distinctServers, type Endpoint } from '../model/endpoints.js';
import type { Settings } from '../model/settings.js';
import { Tally } from '../tally.js';
import { runAcrossLanes } from '../tcp/barrier.js';
import { Health, type Notify } from './health.js';
import { Lane } from './lane.js';
import { ConnectionPool } from './pool.js';
import type { ServerMetrics } from '../model/types.js';
import { UdpChannel } from './udp/channel.js';

/** A server that has shown no sign of life for this long is not taking bulk calls in. */
const STALLED_AFTER_MS = 100;

export class ServerNode {
  readonly endpoint: Endpoint;
  readonly address: string;
  readonly tally = new Tally();
  readonly #settings: Settings;
  readonly #warn: Warn;
  readonly #health: Health;
  readonly #pool: ConnectionPool;
  /** A key always takes the same lane, which is what keeps its calls in order. */
  readonly #lanes: readonly Lane[];
  #udp: UdpChannel | undefined;
  #hasSeveralAddresses = false;
  #isClosed = false;

  constructor(endpoint: Endpoint, settings: Settings, notify: Notify) {
    this.endpoint = endpoint;
    this.address = endpoint.address;
    this.#settings = settings;
    this.#warn = (warning) => notify('warning', warning);
    this.#health = new Health(endpoint.address, () => this.#pool.probe(), notify);
    this.#pool = new ConnectionPool(endpoint, settings, this.#health, this.#warn, ({ records }) =>
      this.#noteAddresses(distinctServers(records)),
    );
    this.#lanes = Array.from(
      { length: settings.pool.max },
      () => new Lane(this.#pool, this.#health, this.tally, settings),
    );
  }

  get isDown(): boolean {
    return this.#health.outage !== undefined;
  }

  get isBusy(): boolean {
    return this.#udp?.isBusy === true || this.#lanes.some((lane) => lane.isBusy);
  }

  get udp(): UdpChannel {
    return (this.#udp ??= new UdpChannel(this.endpoint, this.#settings, this.tally, this.#warn));
  }

  get metrics(): ServerMetrics {
    const { hits, misses, errors, timeouts, udpLosses } = this.tally;
    const pending = this.#lanes.reduce((sum, lane) => sum + lane.pending, this.#udp?.pending ?? 0);
    const state = this.isDown ? 'down' : 'up';
    return { state, connections: this.#pool.openCount, pending, hits, misses, errors, timeouts, udpLosses };
  }

  /** Whether this is the same server, reached in the same way. Its place on the ring may differ. */
  serves(endpoint: Endpoint): boolean {
    const { weight, ringName } = endpoint;
    return isDeepStrictEqual({ ...this.endpoint, weight, ringName }, endpoint);
  }

  laneIndex(hash: number): number {
    return hash % this.#lanes.length;
  }

  /** Why a call with this many bytes can't be taken now, if it can't. */
  refusal(bytes = 0): Problem | undefined {
    const { pendingCalls, pendingBytes } = this.tally;
    const { maxPending, maxPendingBytes } = this.#settings;
    if (this.#isClosed) return CLOSED;
    if (this.#health.outage) return this.#health.outage;
    if (pendingCalls >= maxPending)
      return {
        code: 'OVERLOADED',
        reason: `${pendingCalls} calls are pending already, the limit of maxPending`,
      };
    return pendingBytes > 0 && pendingBytes + bytes > maxPendingBytes
      ? this.#tooManyBytes(pendingBytes)
      : undefined;
  }

  submit(request: Request, hash: number): void {
    this.#enqueue(request, hash, 'call', this.refusal(request.bytes));
  }

  /** Takes all the requests that one bulk call has for this server, or none. Their bytes go out as there is room. */
  submitAll(parts: readonly (readonly [request: Request, hash: number])[]): void {
    const { pendingBulkBytes } = this.tally;
    const isClogged =
      pendingBulkBytes > this.#settings.maxPendingBytes &&
      this.#lanes.some(({ stalledMs }) => stalledMs > STALLED_AFTER_MS);
    const refusal = this.refusal() ?? (isClogged ? this.#tooManyBytes(pendingBulkBytes) : undefined);
    parts.forEach(([request, hash], i) =>
      this.#enqueue(request, hash, i === parts.length - 1 ? 'last bulk part' : 'bulk part', refusal),
    );
  }

  /** Runs a command that addresses the whole server. A write keeps its place among the calls on every lane. */
  run<T>(command: Command, terms: Terms): Promise<T> {
    const submit = (request: Request): void => this.submit(request, 0);
    const needsBarrier = this.#lanes.length > 1 && command.effect !== 'read' && !this.refusal();
    return needsBarrier
      ? runAcrossLanes(command, terms, submit, this.#lanes.slice(1))
      : requestResult(command, terms, submit);
  }

  async finishWork(): Promise<void> {
    // UDP first, because it may hand keys over to TCP.
    await this.#udp?.whenIdle();
    await Promise.all(this.#lanes.map((lane) => lane.whenIdle()));
  }

  /** Fails whatever is still pending, and frees everything. */
  async close(): Promise<void> {
    this.#isClosed = true;
    this.#health.close();
    this.#udp?.close();
    for (const lane of this.#lanes) lane.close();
    await this.#pool.close();
  }

  #noteAddresses(addresses: readonly string[]): void {
    if (addresses.length > 0) this.#udp?.keepTo(addresses);
    if (addresses.length < 2 || this.#hasSeveralAddresses) return;
    this.#hasSeveralAddresses = true;
    const reason =
      `the name has ${addresses.length} addresses, and clients that reach different ones don't see each ` +
      "other's writes; if each is a server of its own, set discovery: 'dns'";
    this.#warn(failure({ code: 'INVALID_ARGUMENT', reason }, { server: this.address }));
  }

  #tooManyBytes(pending: number): Problem {
    return {
      code: 'OVERLOADED',
      reason: `${pending} bytes are pending already, and maxPendingBytes is ${this.#settings.maxPendingBytes}`,
    };
  }

  #enqueue(
    request: Request,
    hash: number,
    role: NonNullable<Request['role']>,
    refusal: Problem | undefined,
  ): void {
    request.server = this.address;
    if (refusal !== undefined) {
      this.tally.errors++;
      return request.fail(refusal);
    }
    this.tally.hold(request, role);
    this.#lanes[this.laneIndex(hash)]!.push(request);
    if (request.terms.signal !== undefined) watchAbort(request.terms.signal, request);
  }
}
