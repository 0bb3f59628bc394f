// Whether a server is up. A few lost connections in a row take it down; any answer brings it back.

import { withBackoff } from '../backoff.js';
import { type ErrorCode, failure, type MemcachedError } from '../errors.js';
import type { ClientEvents } from '../types.js';

export type Notify = <Event extends keyof ClientEvents>(event: Event, ...args: ClientEvents[Event]) => void;

/** Why a connection ended. */
export interface Loss {
  readonly code: ErrorCode;
  readonly reason: string;
  readonly cause?: unknown;
  /** The server ended it, so nothing that was sent on it can still be applied later. */
  readonly isByServer?: boolean;
}

const LOSSES_UNTIL_DOWN = 3;
const FIRST_PROBE_PAUSE_MS = 50;
const MAX_PROBE_PAUSE_MS = 1000;

export class Health {
  isDown = false;
  readonly #address: string;
  readonly #probe: () => Promise<unknown>;
  readonly #notify: Notify;
  #losses = 0;
  #lastLoss: { reason: string; error: MemcachedError } | undefined;
  #probing: AbortController | undefined;

  constructor(address: string, probe: () => Promise<unknown>, notify: Notify) {
    this.#address = address;
    this.#probe = probe;
    this.#notify = notify;
  }

  refusal(): [ErrorCode, string, unknown] {
    return ['SERVER_DOWN', `the server is down: ${this.#lastLoss?.reason}`, this.#lastLoss?.error];
  }

  recordAnswer(): void {
    this.#losses = 0;
    if (!this.isDown) return;
    this.isDown = false;
    this.#probing?.abort();
    this.#notify('up', this.#address);
  }

  recordLoss({ code, reason, cause }: Loss): void {
    if (++this.#losses < LOSSES_UNTIL_DOWN || this.isDown) return;
    this.isDown = true;
    this.#lastLoss = { reason, error: failure(code, reason, { server: this.#address, cause }) };
    this.#notify('down', this.#address, this.#lastLoss.error);
    const { signal } = (this.#probing = new AbortController());
    withBackoff(this.#probe, { firstMs: FIRST_PROBE_PAUSE_MS, maxMs: MAX_PROBE_PAUSE_MS, signal }).then(
      () => this.recordAnswer(),
      // Only an abort ends the probing without an answer.
      () => undefined,
    );
  }

  close(): void {
    this.#probing?.abort();
  }
}
