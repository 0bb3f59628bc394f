// One server's connections. `generic-pool` creates, validates, evicts and drains them.

import { createPool, type Pool } from 'generic-pool';
import { Alarm } from '../support/alarm.js';
import { TextProtocol } from '../protocol/text/session.js';
import { CLOSED, type Loss, MemcachedError, type Warn } from '../model/errors.js';
import type { Endpoint } from '../model/endpoints.js';
import type { Settings } from '../model/settings.js';
import { areGlobalTimersFaked, now } from '../support/timers.js';
import { Connection } from './connection.js';
import type { Health } from './health.js';

/** A probe that hangs mustn't keep a server that is back out of use for long. */
const PROBE_TIMEOUT_MS = 1000;

/** Rejects a lease. */
export class LeaseError extends Error {
  readonly loss: Loss;

  constructor(loss: Loss) {
    super(loss.reason);
    this.loss = loss;
  }
}

export class ConnectionPool {
  readonly #connect: () => Connection;
  readonly #health: Health;
  readonly #sizes: Settings['pool'];
  /** Made on first use, when it is known whether a test has faked the timers. */
  #pool: Pool<Connection> | undefined;
  /**
   * Every connection, with the number of losses that had been counted when it was made. Connections
   * tend to die together, so one made before the last loss is neither lent out nor counted again.
   */
  readonly #madeAfter = new Map<Connection, number>();
  readonly #upkeep = new Alarm(() => this.#pingIdle());
  #losses = 0;
  #closing: Promise<void> | undefined;

  constructor(
    endpoint: Endpoint,
    settings: Settings,
    health: Health,
    warn: Warn,
    onOpen: (connection: Connection) => void,
  ) {
    const protocol = new TextProtocol();
    this.#connect = () => {
      const connection = new Connection(endpoint, settings, protocol, warn);
      void connection.opening.then(() => onOpen(connection));
      return connection;
    };
    this.#health = health;
    this.#sizes = settings.pool;
  }

  get openCount(): number {
    return [...this.#madeAfter.keys()].filter(({ loss }) => loss === undefined).length;
  }

  /** A connection that is ready for requests. Rejects with a `LeaseError`. */
  async lease(): Promise<Connection> {
    if (this.#closing) throw new LeaseError(CLOSED);
    const connection = await (this.#pool ??= this.#createPool()).acquire();
    await connection.opening;
    if (connection.loss === undefined) return connection;
    this.giveBack(connection);
    throw new LeaseError(connection.loss);
  }

  giveBack(connection: Connection): void {
    const { loss } = connection;
    connection.user = undefined;
    if (loss === undefined) return void this.#pool!.release(connection);
    // Wrong credentials are our fault, and must keep being reported as that.
    if (
      loss.code !== 'AUTH' &&
      loss.code !== 'CLOSED' &&
      !loss.isOfAnsweringServer &&
      this.#isCurrent(connection)
    ) {
      this.#losses++;
      this.#health.recordLoss(loss);
    }
    void this.#pool!.destroy(connection);
  }

  /** Resolves if the server answers at all on a new connection, be it with a refusal. */
  async probe(): Promise<void> {
    const connection = this.#open();
    try {
      await connection.askOnce({ kind: 'ping' }, PROBE_TIMEOUT_MS);
    } catch (error) {
      if (!(error instanceof MemcachedError && error.code === 'AUTH')) throw error;
    } finally {
      this.#forget(connection);
    }
  }

  close(): Promise<void> {
    this.#upkeep.cancel();
    this.#closing ??= this.#pool?.drain().then(() => this.#pool!.clear()) ?? Promise.resolve();
    for (const connection of this.#madeAfter.keys()) connection.drop(CLOSED);
    return this.#closing;
  }

  #createPool(): Pool<Connection> {
    const { min, max, idleTimeoutMs } = this.#sizes;
    if (min > 0) this.#pingIdle();
    return createPool(
      {
        // This resolves before the socket has connected, and never rejects: generic-pool would
        // call a failing `create` again without a pause, and never tell the waiter.
        create: () => Promise.resolve(this.#open()),
        validate: (connection) =>
          Promise.resolve(
            connection.loss === undefined && this.#isCurrent(connection) && !this.#isForgotten(connection),
          ),
        destroy: (connection) => Promise.resolve(this.#forget(connection)),
      },
      {
        min,
        max,
        autostart: false,
        testOnBorrow: true,
        idleTimeoutMillis: Infinity,
        softIdleTimeoutMillis: idleTimeoutMs,
        numTestsPerEvictionRun: max,
        // The evictor's global timer renews itself, so a test's "run all timers" would never end.
        evictionRunIntervalMillis: areGlobalTimersFaked() ? 0 : Math.ceil(idleTimeoutMs / 2),
      },
    );
  }

  /** Keeps the connections that `min` holds open known to be alive. */
  #pingIdle(): void {
    const { idleTimeoutMs } = this.#sizes;
    if (idleTimeoutMs === 0) return;
    for (const connection of this.#madeAfter.keys()) {
      const isIdle = connection.isOpen && connection.user === undefined && !connection.session.isWaiting;
      if (isIdle && !this.#isForgotten(connection)) connection.ask({ kind: 'ping' }).catch(() => undefined);
    }
    this.#upkeep.ringBy(now() + idleTimeoutMs / 3);
  }

  /** Only a frozen process, or a dead path, leaves one silent for so long. A firewall may have dropped it unannounced. */
  #isForgotten({ isOpen, quietSince }: Connection): boolean {
    return isOpen && this.#sizes.idleTimeoutMs > 0 && now() - quietSince > this.#sizes.idleTimeoutMs;
  }

  #open(): Connection {
    const connection = this.#connect();
    this.#madeAfter.set(connection, this.#losses);
    return connection;
  }

  #forget(connection: Connection): void {
    connection.drop(CLOSED);
    this.#madeAfter.delete(connection);
  }

  #isCurrent(connection: Connection): boolean {
    return this.#madeAfter.get(connection) === this.#losses;
  }
}
