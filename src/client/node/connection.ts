// One socket and its pipeline. They begin and end together, so no byte or reply outlives its socket.

import { isIP } from 'node:net';
import { plain } from '../commands/command.js';
import { CLOSED, failure, type Loss, type MemcachedError, reasonOf, type Warn } from '../model/errors.js';
import type { Operation } from '../model/operations.js';
import { type Protocol, type Session, Spoiled } from '../protocol/protocol.js';
import { ownTerms, Request } from '../request.js';
import type { Endpoint } from '../model/endpoints.js';
import type { Settings } from '../model/settings.js';
import { Alarm } from '../support/alarm.js';
import { now } from '../support/timers.js';
import { Wire } from './wire.js';

/** A short `timeoutMs` limits calls. It shouldn't keep a slow handshake from ever finishing. */
const MIN_CONNECT_TIMEOUT_MS = 1000;
/** A resolver whose first name server is gone answers after five or ten seconds. */
const MIN_LOOKUP_TIMEOUT_MS = 12_000;

export interface ConnectionUser {
  onAnswered(): void;
  onWritable(): void;
  /** `unanswered` is in the order sent. */
  onLost(loss: Loss, unanswered: Request[]): void;
}

export class Connection {
  readonly session: Session;
  /** Resolves once requests may be sent, or the connection is lost. */
  readonly opening: Promise<void>;
  /** What the server's name resolved to. */
  readonly records: { address: string; family: number }[] = [];
  isOpen = false;
  user: ConnectionUser | undefined;
  loss: Loss | undefined;
  /** When the server last sent something, or was last given work while it had none. */
  quietSince = 0;
  readonly #endpoint: Endpoint;
  readonly #warn: Warn;
  readonly #wire: Wire;
  readonly #openingAlarm: Alarm;
  #endOpening!: () => void;

  constructor(endpoint: Endpoint, settings: Settings, protocol: Protocol, warn: Warn) {
    this.opening = new Promise((resolve) => (this.#endOpening = resolve));
    this.#endpoint = endpoint;
    this.#warn = warn;

    const timeoutMs = Math.max(settings.timeoutMs, MIN_CONNECT_TIMEOUT_MS);
    const isName = endpoint.host !== undefined && !isIP(endpoint.host);
    const lookupTimeoutMs = Math.max(timeoutMs, MIN_LOOKUP_TIMEOUT_MS);
    this.#openingAlarm = new Alarm(() => {
      const isLookingUp = isName && this.records.length === 0;
      const reason = isLookingUp
        ? `no address within ${lookupTimeoutMs} ms`
        : `no connection within ${timeoutMs} ms`;
      this.drop({ code: 'TIMEOUT', reason });
    });
    this.#openingAlarm.ringBy(now() + (isName ? lookupTimeoutMs : timeoutMs));
    this.#wire = new Wire(endpoint, settings, {
      onLookup: (address, family) => {
        this.records.push({ address, family });
        this.#openingAlarm.cancel();
        if (this.loss === undefined) this.#openingAlarm.ringBy(now() + timeoutMs);
      },
      onOpen: () => this.#authenticate(endpoint.auth ?? settings.auth),
      onData: (buffer, length) => this.#receive(buffer, length),
      onWritable: () => this.user?.onWritable(),
      onEnd: (cause) => {
        const reason = cause
          ? `the connection failed: ${reasonOf(cause).trim()}`
          : 'the server closed the connection';
        this.drop({ code: 'CONNECTION', reason, cause, isByServer: true });
      },
    });
    this.session = protocol.open({
      maxValueBytes: settings.maxReadBytes,
      maxPieceBytes: this.#wire.maxPieceBytes,
      warn: (problem) => warn(failure(problem, { server: endpoint.address })),
    });
  }

  /** How many bytes may be encoded now. */
  get room(): number {
    return this.#wire.room;
  }

  /** Sends what the session has encoded. */
  flush(): void {
    this.#wire.send(this.session.take());
  }

  /** Runs a command on a connection that no lane uses. */
  ask<T>(operation: Operation): Promise<T> {
    return new Promise((resolve, reject) => this.#send(operation, resolve, reject));
  }

  /** Waits for the connection, runs one operation within `timeoutMs`, and closes it. */
  async askOnce<T>(operation: Operation, timeoutMs: number): Promise<T> {
    const alarm = new Alarm(() => this.drop({ code: 'TIMEOUT', reason: `no answer within ${timeoutMs} ms` }));
    try {
      await this.opening;
      alarm.ringBy(now() + timeoutMs);
      return await this.ask<T>(operation);
    } finally {
      alarm.cancel();
      this.drop(CLOSED);
    }
  }

  drop(loss: Loss): void {
    if (this.loss !== undefined) return;
    this.loss = loss;
    this.#finishOpening();
    this.#wire.close(!loss.isByServer && loss.code !== 'CLOSED');

    const { unconfirmedWrites } = this.session;
    const unanswered = this.session.unanswered() as Request[];
    if (unconfirmedWrites > 0) {
      const reason = `${unconfirmedWrites} noreply ${unconfirmedWrites === 1 ? 'write' : 'writes'} may be lost: ${loss.reason}`;
      this.#warn(failure({ ...loss, reason }, { server: this.#endpoint.address }));
    }
    if (this.user !== undefined) this.user.onLost(loss, unanswered);
    else for (const request of unanswered) request.fail(loss);
  }

  #authenticate(auth: Endpoint['auth']): void {
    if (auth === undefined) return this.#finishOpening();
    const onRefused = ({ message }: MemcachedError): void =>
      this.drop({ code: 'CONNECTION', reason: `the login failed: ${message}` });
    this.#send({ kind: 'login', ...auth }, () => this.#finishOpening(), onRefused);
  }

  #send(
    operation: Operation,
    resolve: (result: never) => void,
    reject: (error: MemcachedError) => void,
  ): void {
    const request = new Request(plain(operation), undefined, ownTerms(0), resolve, reject);
    if (this.loss !== undefined) return request.fail(this.loss);
    this.session.write(request);
    this.flush();
  }

  #finishOpening(): void {
    this.#openingAlarm.cancel();
    this.isOpen = this.loss === undefined;
    this.quietSince = now();
    this.#endOpening();
  }

  #receive(buffer: Buffer, length: number): void {
    if (this.loss !== undefined) return;
    this.quietSince = now();
    try {
      if (this.session.receive(buffer, length)) this.user?.onAnswered();
    } catch (error) {
      if (!(error instanceof Spoiled)) throw error;
      return this.drop(error.loss);
    }
    if (this.session.unsentBytes > 0) this.flush();
  }
}
