// Real timers and clocks, whatever a user's test has faked, before or after this package was loaded.

import { Socket } from 'node:net';
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';
import promises from 'node:timers/promises';

type TimeoutClass = new (
  callback: () => void,
  ms: number,
  args: undefined,
  repeats: boolean,
  isRefed: boolean,
) => NodeJS.Timeout;

const { setTimeout: foundTimeout, setImmediate: foundImmediate, clearTimeout: foundClear } = timers;

/** A socket's timeout is made by Node itself, so it leads to the real class. */
function bypassFakeTimeouts(): typeof setTimeout | undefined {
  const probe = foundTimeout(() => undefined, 1);
  foundClear(probe);
  if ('_onTimeout' in Object(probe)) return undefined;
  const socket = new Socket().setTimeout(1000);
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'timeout');
  const Timeout = (key && (Reflect.get(socket, key) as object | null))?.constructor as
    TimeoutClass | undefined;
  socket.destroy();
  return Timeout && ((callback, ms) => new Timeout(callback, ms, undefined, false, true).refresh());
}

function bypassFakeImmediates(): typeof setImmediate | undefined {
  const probe = foundImmediate(() => undefined);
  if ('_onImmediate' in Object(probe)) return undefined;
  timers.clearImmediate(probe);
  return (callback) => void promises.scheduler.yield().then(callback);
}

export const setTimeout: (callback: () => void, ms: number) => NodeJS.Timeout =
  bypassFakeTimeouts() ?? foundTimeout;
export const setImmediate: (callback: () => void) => void = bypassFakeImmediates() ?? foundImmediate;

// eslint-disable-next-line @typescript-eslint/unbound-method -- it uses no `this`
const { nextTick: foundNextTick } = process;
/** Under Jest, the one here can be a fake while Node's own goes on working. */
export const nextTick: (callback: () => void) => void =
  'clock' in foundNextTick || 'mock' in foundNextTick ? setImmediate : foundNextTick;

export function clearTimeout(timer: NodeJS.Timeout | undefined): void {
  if (setTimeout === foundTimeout) foundClear(timer);
  else timer?.close();
}

/** Milliseconds on a clock that never jumps. */
export const now: () => number = performance.now.bind(performance);

const { now: dateNow } = Date;
const isDateReal = String(dateNow).includes('[native code]') && dateNow.name === 'now';

/** The time as a server knows it, in seconds. */
export function unixNow(): number {
  return (isDateReal ? dateNow() : performance.timeOrigin + now()) / 1000;
}
