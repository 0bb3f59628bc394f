// The right to load a key, among all processes. It is an item of its own, so a plain `get` never meets it.

import { EMPTY, remove, store } from '../model/operations.js';
import { clearTimeout, now, setTimeout } from '../support/timers.js';
import type { KeyHandle } from './key-handle.js';

/** Short, so that a holder that dies is soon forgotten. One that lives keeps renewing it. */
const LEASE_SECONDS = 3;
const RENEW_MS = 750;
/** A load that has taken this long is taken to hang: nobody waits for it or joins it any more. */
export const HUNG_AFTER_MS = 10_000;

/** Gives a function that releases the lock, or `undefined` if somebody else has it. */
export async function tryLock(key: KeyHandle): Promise<(() => void) | undefined> {
  const lockKey = key.calls.keys.companion('lock', key.wireKey);
  if (!(await key.send<boolean>(store('add', lockKey, EMPTY, LEASE_SECONDS)))) return undefined;

  const renewUntil = now() + HUNG_AFTER_MS;
  let isHeld = true;
  let timer: NodeJS.Timeout;
  const renewLater = (): void => {
    timer = setTimeout(() => void renew(), RENEW_MS).unref();
  };
  const renew = async (): Promise<void> => {
    const isRenewed =
      now() < renewUntil &&
      (await key.send<boolean>({ kind: 'touch', key: lockKey, exptime: LEASE_SECONDS }).catch(() => false));
    isHeld &&= isRenewed;
    if (isHeld) renewLater();
  };
  renewLater();
  return () => {
    clearTimeout(timer);
    // If this fails, the lease runs out by itself.
    if (isHeld) key.send(remove(lockKey)).catch(() => undefined);
    isHeld = false;
  };
}
