import type { MemcachedError } from './model/errors.js';
import type { Request } from './request.js';

/** One server's load, for the limits, and its history, for `metrics`. */
export class Tally {
  pendingCalls = 0;
  /** The values of single calls, and those of bulk calls. */
  pendingBytes = 0;
  pendingBulkBytes = 0;
  hits = 0;
  misses = 0;
  errors = 0;
  timeouts = 0;
  udpLosses = 0;

  /** Counts a request against the limits until it settles. */
  hold(request: Request, role: NonNullable<Request['role']>): void {
    request.role = role;
    this.#count(request, 1);
  }

  settle(request: Request, error: MemcachedError | undefined): void {
    if (request.role !== undefined) this.#count(request, -1);
    if (error === undefined || error.code === 'ABORTED') return;
    this.errors++;
    if (error.code === 'TIMEOUT') this.timeouts++;
  }

  #count({ role, bytes }: Request, sign: 1 | -1): void {
    if (role !== 'bulk part') this.pendingCalls += sign;
    if (role === 'call') this.pendingBytes += sign * bytes;
    else this.pendingBulkBytes += sign * bytes;
  }
}
