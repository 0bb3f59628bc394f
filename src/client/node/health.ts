// Whether a server is up. A few lost connections in a row take it down; any answer brings it back.

import { withBackoff } from '../support/backoff.js';
import { failure, type Loss, type Problem } from '../model/errors.js';
import type { Notify } from '../model/types.js';

const LOSSES_UNTIL_DOWN = 3;
const FIRST_PROBE_PAUSE_MS = 50;
const MAX_PROBE_PAUSE_MS = 1000;

export class Health {
  /** What calls fail with while the server is down. */
  outage: Problem | undefined;
  readonly #address: string;
  readonly #probe: () => Promise<unknown>;
  readonly #notify: Notify;
  #losses = 0;
  #probing: AbortController | undefined;

  constructor(address: string, probe: () => Promise<unknown>, notify: Notify) {
    this.#address = address;
    this.#probe = probe;
    this.#notify = notify;
  }

  recordAnswer(): void {
    this.#losses = 0;
    if (this.outage === undefined) return;
    this.outage = undefined;
    this.#probing?.abort();
    this.#notify('up', this.#address);
  }

  recordLoss(loss: Loss): void {
    if (++this.#losses < LOSSES_UNTIL_DOWN || this.outage !== undefined) return;
    const cause = failure(loss, { server: this.#address });
    this.outage = { code: 'SERVER_DOWN', reason: `the server is down: ${loss.reason}`, cause };
    this.#notify('down', this.#address, cause);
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
