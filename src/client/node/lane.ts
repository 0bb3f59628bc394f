// An ordered stream of requests to one server.
//
// - The requests of one turn of the event loop leave in one write.
// - It leases a connection for as long as anything on it is unanswered, so its requests are
//   carried out in order even though the connection changes.
// - One alarm watches all its deadlines, and keeps the process alive while there is work.

import { Alarm } from '../support/alarm.js';
import { withBackoff } from '../support/backoff.js';
import { CLOSED, type Loss, type MemcachedError } from '../model/errors.js';
import { IdleSignal } from '../support/idle-signal.js';
import type { Carrier, Request } from '../request.js';
import type { Settings } from '../model/settings.js';
import type { Tally } from '../tally.js';
import { now, setImmediate } from '../support/timers.js';
import { Backlog } from '../tcp/backlog.js';
import type { Connection, ConnectionUser } from './connection.js';
import type { Health } from './health.js';
import type { ConnectionPool, LeaseError } from './pool.js';
import { isFinal, selectRepeatable } from './retry-rules.js';

const FIRST_RECONNECT_PAUSE_MS = 20;
const MAX_RECONNECT_PAUSE_MS = 200;
/** Each check reads every pending request, so deadlines this close together share one. */
const MIN_CHECK_INTERVAL_MS = 4;

export class Lane implements Carrier, ConnectionUser {
  /** Requests that have not settled. */
  pending = 0;
  readonly #pool: ConnectionPool;
  readonly #health: Health;
  readonly #tally: Tally;
  readonly #settings: Settings;
  readonly #backlog = new Backlog();
  /** Answered, and waiting for their values to be inflated. */
  readonly #decoding = new Set<Request>();
  readonly #alarm = new Alarm((asOf) => this.#checkDeadlines(asOf));
  readonly #idle = new IdleSignal();
  #connection: Connection | undefined;
  /** When it asked for a connection that it is still waiting for. */
  #leasingSince: number | undefined;
  #isAwake = false;

  constructor(pool: ConnectionPool, health: Health, tally: Tally, settings: Settings) {
    this.#pool = pool;
    this.#health = health;
    this.#tally = tally;
    this.#settings = settings;
  }

  get isBusy(): boolean {
    return this.pending > 0 || (this.#connection?.session.unconfirmedWrites ?? 0) > 0;
  }

  /** How long its work has been waiting without a sign of life from the server. */
  get stalledMs(): number {
    const since = this.#connection?.session.isWaiting ? this.#connection.quietSince : this.#leasingSince;
    return since === undefined ? 0 : now() - since;
  }

  push(request: Request): void {
    request.carrier = this;
    this.pending++;
    this.#backlog.push(request);
    this.#wake();
  }

  async whenIdle(): Promise<void> {
    if (this.isBusy) await this.#idle.wait();
  }

  close(): void {
    for (const request of [...this.#backlog.toArray(), ...this.#decoding]) request.fail(CLOSED);
    this.#connection?.drop(CLOSED);
    this.#backlog.dropSettled();
    this.#alarm.cancel();
  }

  onSettled(request: Request, error: MemcachedError | undefined): void {
    this.pending--;
    this.#tally.settle(request, error);
    this.#backlog.onSettled(request);
    if (this.#decoding.size > 0) this.#decoding.delete(request);
    this.#wake();
  }

  onContinued(request: Request): void {
    this.#backlog.pushNextStep(request);
    this.#wake();
  }

  onDecoding(request: Request): void {
    this.#decoding.add(request);
  }

  onReady(): void {
    this.#wake();
  }

  countReads(hits: number, misses: number): void {
    this.#tally.hits += hits;
    this.#tally.misses += misses;
  }

  onAnswered(): void {
    this.#health.recordAnswer();
    this.#wake();
  }

  onWritable(): void {
    this.#wake();
  }

  onLost(loss: Loss, unanswered: Request[]): void {
    this.#giveBack();
    if (loss.changedNothing) for (const request of unanswered) request.mayBeApplied = false;
    const repeatable = selectRepeatable(unanswered, loss);
    for (const request of unanswered) this.#chargeAttempt(request, loss, repeatable.has(request));
    this.#backlog.putBack(unanswered.filter(({ isSettled }) => !isSettled));
    if (this.#health.outage) this.#failAttempt(loss);
    this.#wake();
  }

  /** Has `#work` run once, after this turn of the event loop. */
  #wake(): void {
    if (this.#isAwake) return;
    this.#isAwake = true;
    setImmediate(this.#work);
  }

  readonly #work = (): void => {
    this.#isAwake = false;
    const time = now();
    this.#alarm.ringBy(this.#backlog.startClocks(time));
    if (this.#connection !== undefined) this.#send(this.#connection, time);
    else if (this.pending > 0 && this.#backlog.length > 0 && this.#leasingSince === undefined) this.#lease();

    this.#alarm.keepProcessAlive(this.isBusy);
    if (this.isBusy) return;
    if (this.#connection?.session.isWaiting === false) this.#giveBack();
    this.#idle.announce();
  };

  #send(connection: Connection, time: number): void {
    const { session, room } = connection;
    if (!session.isWaiting) connection.quietSince = time;
    for (let request; session.unsentBytes < room && (request = this.#backlog.next());) {
      request.command.onSent?.();
      session.write(request);
      request.mayBeApplied = true;
      if (request.noreply) request.resolve(undefined);
    }
    const isFull = session.unsentBytes >= room;
    connection.flush();
    // If the system took it all, no `drain` follows to say that there is room again.
    if (isFull && connection.room > 0) this.#wake();
  }

  #lease(): void {
    this.#leasingSince = now();
    this.#pool
      .lease()
      .catch((error: LeaseError) => this.#leaseAgain(error))
      .then(
        (connection) => this.#attach(connection),
        () => this.#attach(undefined),
      );
  }

  /** p-retry costs more than a whole call, so it is entered only after a failure. */
  async #leaseAgain(firstError: LeaseError): Promise<Connection> {
    const shouldRetry = (error: Error): boolean => this.#failAttempt((error as LeaseError).loss);
    if (!shouldRetry(firstError)) throw firstError;
    return withBackoff(() => this.#pool.lease(), {
      firstMs: FIRST_RECONNECT_PAUSE_MS,
      maxMs: MAX_RECONNECT_PAUSE_MS,
      shouldRetry,
    });
  }

  #attach(connection: Connection | undefined): void {
    this.#leasingSince = undefined;
    this.#connection = connection;
    if (connection?.loss !== undefined) this.#giveBack();
    else if (connection !== undefined) connection.user = this;
    this.#work();
  }

  #giveBack(): void {
    this.#pool.giveBack(this.#connection!);
    this.#connection = undefined;
  }

  /** Counts a failed attempt against every waiting request. Returns whether any wants another. */
  #failAttempt(loss: Loss): boolean {
    for (const request of this.#backlog.toArray()) this.#chargeAttempt(request, loss, !isFinal(loss));
    this.#backlog.dropSettled();
    return this.#backlog.length > 0;
  }

  #chargeAttempt(request: Request, loss: Loss, isRepeatable: boolean): void {
    if (!isRepeatable || ++request.failedAttempts > this.#settings.retries) request.fail(loss);
    else if (this.#health.outage) request.fail(this.#health.outage);
  }

  #checkDeadlines(asOf: number): void {
    this.#backlog.startClocks(now());
    const sent = (this.#connection?.session.unanswered() ?? []) as Request[];
    let nextCheck = Infinity;
    for (const request of [...sent, ...this.#backlog.toArray(), ...this.#decoding]) {
      if (request.isSettled) continue;
      if (request.deadline > asOf) nextCheck = Math.min(nextCheck, request.deadline);
      else
        request.fail({
          code: 'TIMEOUT',
          reason: `no answer within ${Math.round(request.terms.timeoutMs)} ms`,
        });
    }
    this.#backlog.dropSettled();

    const silentAt = this.#silentAt(sent);
    if (silentAt <= asOf)
      this.#connection!.drop({ code: 'TIMEOUT', reason: 'the server has stopped answering' });
    else nextCheck = Math.min(nextCheck, silentAt);
    this.#alarm.ringBy(Math.max(nextCheck, asOf + MIN_CHECK_INTERVAL_MS));
  }

  /**
   * When the connection counts as dead: a request on it is overdue even by the client's own timeout, so that one
   * impatient call doesn't cost the others their connection, and nothing has come for half of the longest in play.
   */
  #silentAt(sent: readonly Request[]): number {
    let overdueAt = Infinity;
    let longestTimeoutMs = this.#settings.timeoutMs;
    for (const { deadline, terms, isSettled, expectsReply } of sent) {
      overdueAt = Math.min(overdueAt, deadline + Math.max(this.#settings.timeoutMs - terms.timeoutMs, 0));
      if (!isSettled || !expectsReply) longestTimeoutMs = Math.max(longestTimeoutMs, terms.timeoutMs);
    }
    return Math.max(overdueAt, (this.#connection?.quietSince ?? 0) + longestTimeoutMs / 2);
  }
}
