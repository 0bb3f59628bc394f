import type { MemcachedError } from './errors.js';
import { NOT_COUNTED, type Request } from './request.js';

/** One server's load, for the limits, and its history, for `metrics`. */
export class Tally {
  pendingCalls = 0;
  pendingBytes = 0;
  hits = 0;
  misses = 0;
  errors = 0;
  timeouts = 0;
  udpLosses = 0;

  /** Counts a request against the limits until it settles. */
  hold(request: Request, bytes: number): void {
    request.countedBytes = bytes;
    this.pendingCalls++;
    this.pendingBytes += bytes;
  }

  settle(request: Request, error: MemcachedError | undefined): void {
    if (request.countedBytes !== NOT_COUNTED) {
      this.pendingCalls--;
      this.pendingBytes -= request.countedBytes;
    }
    if (error === undefined || error.code === 'ABORTED') return;
    this.errors++;
    if (error.code === 'TIMEOUT') this.timeouts++;
  }
}
