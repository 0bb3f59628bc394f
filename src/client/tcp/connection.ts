// One socket and its pipeline. They begin and end together, so no byte or reply outlives its socket.

import type { Socket } from 'node:net';
import { writeChunks } from '../../shared/byte-writer.js';
import { FramingError } from '../../shared/text/reply-parser.js';
import { Alarm } from '../support/alarm.js';
import type { Command } from '../commands/command.js';
import { Store } from '../commands/writes.js';
import { failure, MemcachedError, reasonOf, type Warn } from '../model/errors.js';
import { ownTerms, Request } from '../request.js';
import type { Endpoint } from '../routing/address.js';
import type { Settings } from '../settings.js';
import { now } from '../support/timers.js';
import type { Loss } from './health.js';
import { Pipeline } from './pipeline.js';
import { openSocket, resetSocket } from './socket.js';

/** Nothing more is encoded while this much waits for the socket. */
const WRITE_HIGH_WATER_BYTES = 512 * 1024;
/** A short `timeoutMs` limits calls. It shouldn't keep a slow handshake from ever finishing. */
const MIN_CONNECT_TIMEOUT_MS = 1000;

export interface ConnectionUser {
  onAnswered(): void;
  onWritable(): void;
  /** `unanswered` is in the order sent. */
  onLost(loss: Loss, unanswered: Request[]): void;
}

export class Connection {
  readonly pipeline: Pipeline;
  /** Resolves once requests may be sent, or the connection is lost. */
  readonly opening: Promise<void>;
  user: ConnectionUser | undefined;
  loss: Loss | undefined;
  /** When the server last sent something, or was last given work while it had none. */
  quietSince = 0;
  readonly #endpoint: Endpoint;
  readonly #warn: Warn;
  readonly #socket: Socket;
  readonly #openingAlarm: Alarm;
  #endOpening!: () => void;

  constructor(endpoint: Endpoint, settings: Settings, warn: Warn) {
    this.pipeline = new Pipeline(settings.maxReadBytes, warn);
    this.opening = new Promise((resolve) => (this.#endOpening = resolve));
    this.#endpoint = endpoint;
    this.#warn = warn;

    const timeoutMs = Math.max(settings.timeoutMs, MIN_CONNECT_TIMEOUT_MS);
    this.#openingAlarm = new Alarm(() =>
      this.drop({ code: 'TIMEOUT', reason: `no connection within ${timeoutMs} ms` }),
    );
    this.#openingAlarm.ringBy(now() + timeoutMs);
    this.#socket = openSocket(endpoint, settings, {
      onOpen: () => this.#authenticate(endpoint.auth ?? settings.auth),
      onData: (buffer, length) => this.#receive(buffer, length),
    });
    const loseToServer = (reason: string, cause?: Error): void =>
      this.drop({ code: 'CONNECTION', reason, cause, isByServer: true });
    this.#socket.on('drain', () => this.user?.onWritable());
    this.#socket.on('error', (error) =>
      loseToServer(`the connection failed: ${reasonOf(error).trim()}`, error),
    );
    this.#socket.on('end', () => loseToServer('the server closed the connection'));
  }

  /** How many bytes may be encoded now. */
  get room(): number {
    return WRITE_HIGH_WATER_BYTES - this.#socket.writableLength;
  }

  /** Sends what the pipeline has encoded, with one system call. */
  flush(): void {
    writeChunks(this.#socket, this.pipeline.takeBytes());
  }

  /** Runs a command on a connection that no lane uses. */
  ask<T>(command: Command): Promise<T> {
    return new Promise((resolve, reject) => this.#send(command, resolve, reject));
  }

  drop(loss: Loss): void {
    if (this.loss !== undefined) return;
    this.loss = loss;
    this.#finishOpening();
    if (loss.isByServer || loss.code === 'CLOSED') this.#socket.destroy();
    else resetSocket(this.#socket);

    const { sent, unconfirmedWrites } = this.pipeline;
    if (unconfirmedWrites > 0) {
      const reason = `${unconfirmedWrites} noreply ${unconfirmedWrites === 1 ? 'write' : 'writes'} may be lost: ${loss.reason}`;
      this.#warn(failure({ ...loss, reason }, { server: this.#endpoint.address }));
    }
    if (this.user !== undefined) this.user.onLost(loss, sent.toArray());
    else for (const request of sent.toArray()) request.fail(loss);
  }

  #authenticate(auth: Endpoint['auth']): void {
    if (auth === undefined) return this.#finishOpening();
    const onRefused = ({ code }: MemcachedError): void => {
      if (code === 'REJECTED')
        this.drop({ code: 'AUTH', reason: `the server refused the credentials of ${auth.username}` });
    };
    this.#send(presentCredentials(auth), () => this.#finishOpening(), onRefused);
  }

  #send(command: Command, resolve: (result: never) => void, reject: (error: MemcachedError) => void): void {
    const request = new Request(command, undefined, ownTerms(0), resolve, reject);
    if (this.loss !== undefined) return request.fail(this.loss);
    this.pipeline.add(request);
    this.flush();
  }

  #finishOpening(): void {
    this.#openingAlarm.cancel();
    this.#endOpening();
  }

  #receive(buffer: Buffer, length: number): void {
    if (this.loss !== undefined) return;
    const { pipeline } = this;
    const unanswered = pipeline.sent.length;
    this.quietSince = now();
    try {
      pipeline.receive(buffer, length);
    } catch (error) {
      if (error instanceof MemcachedError) return this.drop({ code: error.code, reason: error.message });
      if (!(error instanceof FramingError)) throw error;
      return this.drop({
        code: 'PROTOCOL',
        reason: `the reply is not memcached's text protocol: ${error.message}`,
      });
    }
    if (pipeline.sent.length < unanswered) this.user?.onAnswered();
  }
}

function presentCredentials({ username, password }: NonNullable<Endpoint['auth']>): Command {
  const data = `${username} ${password}`;
  // A server that asks for no credentials takes this for an ordinary `set`, so it expires at once.
  return new Store('set', 'memwire:login', { data, bytes: Buffer.byteLength(data), flags: 0 }, -1);
}
