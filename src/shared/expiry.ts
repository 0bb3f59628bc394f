// The wire's `exptime`: 0 is never, a negative number is already past, up to 30 days it counts
// seconds from now, and anything larger is a Unix time.

const MAX_RELATIVE_SECONDS = 30 * 24 * 60 * 60;

export const NEVER = 0;
const LONG_AGO = 1;

/** The exptime for a moment `seconds` ahead. `unixNow` is asked only when the result is a Unix time. */
export function toExptime(seconds: number, unixNow: () => number): number {
  if (seconds < 0) return -1;
  return Math.ceil(seconds > MAX_RELATIVE_SECONDS ? unixNow() + seconds : seconds);
}

/** The Unix time that an exptime names, or `NEVER`. */
export function fromExptime(exptime: number, unixNow: number): number {
  if (exptime === 0) return NEVER;
  if (exptime < 0) return LONG_AGO;
  return exptime > MAX_RELATIVE_SECONDS ? exptime : unixNow + exptime;
}
