import pRetry from 'p-retry';
import { sleep } from './timers.js';

export interface Backoff {
  /** The first pause. Each later one is twice as long, and all are shortened at random by up to half. */
  readonly firstMs: number;
  readonly maxMs: number;
  /** Default: as long as `shouldRetry` agrees. */
  readonly retries?: number;
  readonly shouldRetry?: (error: Error) => boolean;
  readonly signal?: AbortSignal | undefined;
}

export function pauseMs({ firstMs, maxMs }: Backoff, earlierPauses: number): number {
  return Math.min(firstMs * 2 ** earlierPauses, maxMs) * (1 - Math.random() / 2);
}

/** Runs `attempt` until it succeeds, or rejects with its last error. */
export function withBackoff<T>(attempt: () => Promise<T>, backoff: Backoff): Promise<T> {
  const { retries = Infinity, shouldRetry, signal } = backoff;
  return pRetry(attempt, {
    retries,
    signal,
    // p-retry's own pause runs on the global timers, which a user's test may have frozen.
    minTimeout: 0,
    async shouldRetry({ error, retriesConsumed }) {
      if (shouldRetry?.(error) === false) return false;
      await sleep(pauseMs(backoff, retriesConsumed), { keepAlive: false });
      return true;
    },
  });
}
