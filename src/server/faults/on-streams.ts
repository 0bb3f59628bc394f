import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { setImmediate, setTimeout } from '../../shared/timers.js';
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
    if (pause) await new Promise<void>((resolve) => setTimeout(resolve, pause!.ms).unref());
    pause = undefined;
    const allowed = part.subarray(0, Math.min(allowance, part.length));
    allowance -= allowed.length;
    await writeInPieces(socket, allowed, split?.bytes ?? allowed.length);
  }
  await nextTurn();
  if (cut === undefined) return;
  const canReset = socket.remotePort !== undefined && !(socket instanceof TLSSocket);
  if (cut.reset && canReset) socket.resetAndDestroy();
  else await new Promise<void>((resolve) => socket.end(resolve)).then(() => socket.destroy());
}

async function writeInPieces(socket: Socket, bytes: Buffer, pieceBytes: number): Promise<void> {
  for (let start = 0; start < bytes.length && !socket.destroyed; start += pieceBytes) {
    await nextTurn();
    await new Promise((resolve) => socket.write(bytes.subarray(start, start + pieceBytes), resolve));
  }
}

/** Lets the piece before travel alone, even to a client in this process. */
function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
