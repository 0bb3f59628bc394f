// One client on TCP, TLS or a Unix socket.
//
// Requests are read only while the client takes the replies, so a client that never reads costs
// a bounded amount of memory and holds up nobody else.

import type { Socket } from 'node:net';
import { ByteWriter, writeChunks } from '../../shared/byte-writer.js';
import type { Engine, Peer } from '../engine.js';
import { deliverWithFaults, STREAM_FAULTS } from '../faults/on-streams.js';
import type { Strikes } from '../faults/registry.js';
import { openSession } from '../protocols/open-session.js';
import {
  type Continuation,
  executeOrRefuse,
  type Outlet,
  OUTPUT_HIGH_WATER_BYTES,
  type ParsedRequest,
  type Session,
} from '../protocols/session.js';
import { setImmediate } from '../../shared/timers.js';

/** Replies to a long pipeline leave in parts, so that the client works on one while we make the next. */
const STEPS_PER_WRITE = 32;
const BYTES_PER_WRITE = 4096;

export class StreamConnection implements Outlet, Peer {
  readonly id: number;
  readonly out = new ByteWriter();
  readonly #engine: Engine;
  readonly #socket: Socket;
  #session: Session | undefined;
  #continuation: Continuation | undefined;
  #lastActiveAt: number;
  #isWaiting = false;
  /** How far a request that a fault has struck has come. */
  #struck: 'answering' | 'answered' | undefined;
  #isClosing = false;
  #hasInputEnded = false;

  constructor(id: number, socket: Socket, engine: Engine) {
    this.id = id;
    this.#engine = engine;
    this.#socket = socket;
    this.#lastActiveAt = engine.clock.now;
    engine.peers.add(this);
    socket.on('data', (chunk) => this.#receive(chunk));
    socket.on('end', () => {
      this.#hasInputEnded = true;
      this.#serve();
    });
    socket.on('error', (error) => engine.warn(`connection ${id} failed: ${error.message}`));
    socket.on('close', () => this.destroy());
  }

  get address(): string {
    return this.#describe(this.#socket.remoteAddress, this.#socket.remotePort);
  }

  get listenAddress(): string {
    return this.#describe(this.#socket.localAddress, this.#socket.localPort);
  }

  get state(): string {
    return this.#isWaiting ? 'conn_mwrite' : 'conn_waiting';
  }

  get idleSeconds(): number {
    return Math.max(this.#engine.clock.now - this.#lastActiveAt, 0);
  }

  endMessage(): void {
    // A stream has no message boundaries.
  }

  close(): void {
    this.#isClosing = true;
  }

  onReset(): void {
    this.#lastActiveAt = this.#engine.clock.now;
    // Its requests belong to the time before, and would otherwise land in the new cache.
    const hasMore = (): boolean => this.#socket.readableLength > 0 || this.#session!.next() !== undefined;
    if (this.#struck === 'answering' || (this.#struck === 'answered' && hasMore())) this.destroy();
  }

  closeIfIdle(): void {
    const { idleTimeout } = this.#engine.settings;
    if (idleTimeout === 0 || this.idleSeconds <= idleTimeout || this.#isWaiting) return;
    this.#engine.traffic.idle_kicks++;
    this.#engine.warn(`closing connection ${this.id}: it has been idle for ${this.idleSeconds} s`);
    this.destroy();
  }

  destroy(): void {
    this.#isClosing = true;
    this.#engine.peers.delete(this);
    this.#socket.destroy();
  }

  #receive(chunk: Buffer): void {
    if (this.#isClosing) return;
    this.#engine.traffic.bytes_read += chunk.length;
    this.#session ??= openSession(this.#engine, this, chunk);
    this.#session.push(chunk);
    this.#serve();
  }

  /** Answers what has arrived, or as much of it as the client has room for. */
  #serve(): void {
    if (this.#isWaiting || this.#socket.destroyed) return;
    this.#engine.store.tick();
    this.#lastActiveAt = this.#engine.clock.now;
    let sent = 0;
    let hasMore = true;
    while (hasMore && sent < OUTPUT_HIGH_WATER_BYTES) {
      hasMore = this.#fillOutput();
      sent += this.#flush();
    }
    if (this.#isWaiting) return;

    if (this.#isClosing || (this.#hasInputEnded && !hasMore)) this.#socket.end(() => this.destroy());
    else if (this.#socket.writableNeedDrain) this.#wait((resume) => this.#socket.once('drain', resume));
    else if (hasMore) this.#wait(setImmediate);
  }

  /** Works until there is enough for one write. Returns whether more can be done right away. */
  #fillOutput(): boolean {
    for (let steps = 0; steps < STEPS_PER_WRITE && this.out.length < BYTES_PER_WRITE; steps++) {
      if (this.#isClosing || this.#isWaiting || !this.#step()) return false;
    }
    return !this.#isClosing && !this.#isWaiting;
  }

  /** Does, or under a fault begins, one piece of work. Returns `false` if there is none. */
  #step(): boolean {
    if (this.#continuation !== undefined) {
      if (this.#continuation.next().done) this.#continuation = undefined;
      return true;
    }
    const request = this.#session?.next();
    if (request === undefined) return false;
    const { faults } = this.#engine;
    const strikes = faults.isEmpty ? undefined : faults.strike(request.command, STREAM_FAULTS);
    if (strikes === undefined) {
      const isDead = faults.isEmpty ? undefined : faults.deadKeysOf(request.command);
      this.#continuation = this.#session!.execute(request, isDead);
      return true;
    }
    this.#struck = 'answering';
    this.#wait(
      (resume) => void deliverWithFaults(this.#socket, strikes, this.#replyTo(request, strikes)).then(resume),
    );
    return true;
  }

  *#replyTo(request: ParsedRequest, { error }: Strikes): Generator<Buffer> {
    this.#engine.store.tick();
    const isDead = this.#engine.faults.deadKeysOf(request.command);
    const continuation = executeOrRefuse(this.#session!, request, error?.line, isDead);
    for (let isDone = false; !isDone;) {
      isDone = continuation?.next().done ?? true;
      this.#engine.traffic.bytes_written += this.out.length;
      yield this.out.takeJoined();
    }
    this.#struck = 'answered';
  }

  /** Returns how many bytes it sent. */
  #flush(): number {
    const { length } = this.out;
    this.#engine.traffic.bytes_written += length;
    writeChunks(this.#socket, this.out.take());
    return length;
  }

  #wait(until: (resume: () => void) => void): void {
    this.#isWaiting = true;
    this.#socket.pause();
    until(() => {
      this.#isWaiting = false;
      this.#struck = undefined;
      this.#socket.resume();
      this.#serve();
    });
  }

  #describe(host: string | undefined, port: number | undefined): string {
    if (host === undefined) return `unix:${this.#engine.settings.socketPath}`;
    return host.includes(':') ? `tcp6:[${host}]:${port}` : `tcp:${host}:${port}`;
  }
}
