import { setImmediate, setTimeout } from '../../shared/timers.js';
import type { FaultRegistry } from './registry.js';

export const DATAGRAM_REQUEST_FAULTS = ['stall', 'error', 'delay'] as const;
const DATAGRAM_FAULTS = ['lose', 'repeat', 'reorder'] as const;

/** Sends the datagrams of a reply to `command`, as the faults have it. */
export function sendWithFaults(
  faults: FaultRegistry,
  { command, delayMs }: { command: string; delayMs: number },
  datagrams: readonly Buffer[],
  send: (datagram: Buffer) => void,
): void {
  const prompt: Buffer[] = [];
  const held: Buffer[] = [];
  for (const datagram of datagrams) {
    const { lose, repeat, reorder } = faults.strike(command, DATAGRAM_FAULTS) ?? {};
    if (!lose) (reorder ? held : prompt).push(...(repeat ? [datagram, datagram] : [datagram]));
  }
  const sendAll = (): void => {
    prompt.forEach(send);
    if (held.length > 0) setImmediate(() => held.reverse().forEach(send));
  };
  if (delayMs > 0) setTimeout(sendAll, delayMs).unref();
  else sendAll();
}
