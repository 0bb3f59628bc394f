// One server: whether it takes a request at all, and on which lane.

import { isDeepStrictEqual } from 'node:util';
import { watchAbort } from './abort.js';
import type { Command } from './commands/command.js';
import { Version } from './commands/server-wide.js';
import type { ErrorCode } from './errors.js';
import { ownTerms, Request, requestResult, type Terms } from './request.js';
import type { Endpoint } from './routing/address.js';
import type { Settings } from './settings.js';
import { Tally } from './tally.js';
import { Health, type Notify } from './tcp/health.js';
import { Lane } from './tcp/lane.js';
import { ConnectionPool } from './tcp/pool.js';
import type { ServerMetrics } from './types.js';
import { UdpChannel } from './udp/channel.js';

/** A bulk call counts for at most this share of `maxPendingBytes`: its bytes go out as there is room. */
const BULK_SHARE = 1 / 16;

export type Refusal = [code: ErrorCode, reason: string, cause?: unknown];

export class ServerNode {
  readonly endpoint: Endpoint;
  readonly address: string;
  readonly tally = new Tally();
  readonly #settings: Settings;
  readonly #notify: Notify;
  readonly #health: Health;
  readonly #pool: ConnectionPool;
  /** A key always takes the same lane, which is what keeps its calls in order. */
  readonly #lanes: readonly Lane[];
  #udp: UdpChannel | undefined;
  #isClosed = false;

  constructor(endpoint: Endpoint, settings: Settings, notify: Notify) {
    this.endpoint = endpoint;
    this.address = endpoint.address;
    this.#settings = settings;
    this.#notify = notify;
    this.#health = new Health(endpoint.address, () => this.#pool.probe(), notify);
    this.#pool = new ConnectionPool(endpoint, settings, this.#health, (warning) =>
      notify('warning', warning),
    );
    this.#lanes = Array.from(
      { length: settings.pool.max },
      () => new Lane(this.#pool, this.#health, this.tally, settings),
    );
  }

  get isDown(): boolean {
    return this.#health.isDown;
  }

  get isBusy(): boolean {
    return this.#udp?.isBusy === true || this.#lanes.some((lane) => lane.isBusy);
  }

  get udp(): UdpChannel {
    return (this.#udp ??= new UdpChannel(this.endpoint, this.#settings, this.tally, (warning) =>
      this.#notify('warning', warning),
    ));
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
  refusal(bytes: number): Refusal | undefined {
    const { pendingCalls, pendingBytes } = this.tally;
    const { maxPending, maxPendingBytes } = this.#settings;
    if (this.#isClosed) return ['CLOSED', 'the client is closed'];
    if (this.#health.isDown) return this.#health.refusal();
    if (pendingCalls >= maxPending)
      return ['OVERLOADED', `${pendingCalls} calls are pending already, the limit of maxPending`];
    if (pendingBytes === 0 || pendingBytes + bytes <= maxPendingBytes) return undefined;
    return [
      'OVERLOADED',
      `${pendingBytes} bytes are pending already, and maxPendingBytes is ${maxPendingBytes}`,
    ];
  }

  submit(request: Request, hash: number): void {
    const refusal = this.refusal(request.bytes);
    if (refusal === undefined) this.tally.hold(request, request.bytes);
    this.#enqueue(request, hash, refusal);
  }

  /** Takes all the requests that one bulk call has for this server, or none. They count as one call. */
  submitAll(parts: readonly (readonly [request: Request, hash: number])[]): void {
    const total = parts.reduce((sum, [request]) => sum + request.bytes, 0);
    const bytes = Math.min(total, Math.floor(this.#settings.maxPendingBytes * BULK_SHARE));
    const refusal = this.refusal(bytes);
    if (refusal === undefined) this.tally.hold(parts.at(-1)![0], bytes);
    for (const [request, hash] of parts) this.#enqueue(request, hash, refusal);
  }

  /** Runs a command after every earlier call and before every later one, on whichever lane. */
  async run<T>(command: Command, terms: Terms): Promise<T> {
    const otherLanes = this.#lanes.slice(1);
    if (otherLanes.length === 0 || command.effect === 'read' || this.refusal(0)) {
      return requestResult(command, terms, (request) => this.submit(request, 0));
    }
    const own = ownTerms(terms.timeoutMs);
    const arrivals = otherLanes.map((lane) =>
      requestResult(new Version(), own, (marker) => lane.push(marker)),
    );
    const gates = otherLanes.map((lane) => {
      const gate = new Request(new Version(), undefined, own, ignore, ignore);
      gate.isHeld = true;
      lane.push(gate);
      return gate;
    });
    try {
      return await requestResult(command, { ...terms, noreply: false }, (request) => {
        request.isHeld = true;
        this.submit(request, 0);
        void Promise.allSettled(arrivals).then(() => request.ready());
      });
    } finally {
      for (const gate of gates) gate.succeed(undefined);
    }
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

  #enqueue(request: Request, hash: number, refusal: Refusal | undefined): void {
    request.server = this.address;
    if (refusal !== undefined) {
      this.tally.errors++;
      return request.fail(...refusal);
    }
    this.#lanes[this.laneIndex(hash)]!.push(request);
    if (request.terms.signal !== undefined) watchAbort(request.terms.signal, request);
  }
}

function ignore(): void {}
