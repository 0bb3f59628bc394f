// Taken once, from the modules and not the globals, so that a user's fake timers don't stop the client.

import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

export const { setTimeout, clearTimeout, setImmediate, clearImmediate } = timers;

/** Milliseconds on a clock that never jumps. */
export function now(): number {
  return performance.now();
}

const { now: dateNow } = Date;

/** The time as a server knows it, in seconds. */
export function unixNow(): number {
  return dateNow() / 1000;
}

export function sleep(ms: number, { keepAlive }: { keepAlive: boolean }): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    if (!keepAlive) timer.unref();
  });
}
