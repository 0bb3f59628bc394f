import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { setImmediate, setTimeout } from '../timers.js';
import type { Strikes } from './registry.js';

export const STREAM_FAULTS = ['stall', 'error', 'delay', 'split', 'cut'] as const;

/** Sends a reply as the faults have it. The request is carried out as `reply` is iterated. */
export async function deliverWithFaults(
  socket: Socket,
  { stall, delay, split, cut }: Strikes,
  reply: Iterable<Buffer>,
): Promise<void> {
  await stall?.removed;
  if (socket.destroyed) return;
  let pause = delay;
  let allowance = cut?.afterBytes ?? Infinity;
  for (const part of reply) {
    if (pause) await new Promise((resolve) => setTimeout(resolve, pause!.ms).unref());
    pause = undefined;
    const allowed = part.subarray(0, Math.min(allowance, part.length));
    allowance -= allowed.length;
    for (
      let start = 0, step = split?.bytes ?? allowed.length;
      start < allowed.length && !socket.destroyed;
      start += step
    ) {
      await nextTurn();
      await new Promise((resolve) => socket.write(allowed.subarray(start, start + step), resolve));
    }
  }
  await nextTurn();
  if (cut === undefined) return;
  const canReset = socket.remotePort !== undefined && !(socket instanceof TLSSocket);
  if (cut.reset && canReset) socket.resetAndDestroy();
  else await new Promise<void>((resolve) => socket.end(resolve)).then(() => socket.destroy());
}

/** Lets the piece before travel alone, even to a client in this process. */
function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
