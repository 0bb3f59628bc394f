// Opens the socket of a connection: TCP or a Unix socket, with or without TLS.

import net from 'node:net';
import tls from 'node:tls';
import type { Endpoint } from '../routing/address.js';
import type { Settings } from '../settings.js';

const KEEP_ALIVE_DELAY_MS = 30_000;
const READ_BUFFER_BYTES = 256 * 1024;

/** Every socket reads into this one buffer, and is done with it before the next read. */
let readBuffer: Buffer | undefined;

export interface SocketEvents {
  onOpen(): void;
  /** `buffer` is only borrowed. */
  onData(buffer: Buffer, length: number): void;
}

export function openSocket(
  { host, port, address, isSecure }: Endpoint,
  settings: Settings,
  events: SocketEvents,
): net.Socket {
  const buffer = (readBuffer ??= Buffer.allocUnsafeSlow(READ_BUFFER_BYTES));
  const options = {
    // `autoSelectFamily` tries every address of the name.
    ...(host === undefined ? { path: address } : { host, port, autoSelectFamily: true }),
    // `onread` spares an allocation and a trip through the stream machinery for each read.
    onread: {
      buffer,
      callback(length: number): boolean {
        events.onData(buffer, length);
        return true;
      },
    },
  };
  const onOpen = (): void => {
    socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_DELAY_MS);
    events.onOpen();
  };
  // Node sends SNI only when told to, and an IP address may not be sent as one.
  const servername = host === undefined || net.isIP(host) ? undefined : host;
  let socket: net.Socket;
  try {
    socket =
      isSecure || settings.tls
        ? tls.connect(
            { servername, ...(typeof settings.tls === 'object' && settings.tls), ...options },
            onOpen,
          )
        : net.connect(options, onOpen);
  } catch (error) {
    // Reported like any other failure to connect, which is all that the pool and the lane expect.
    socket = new net.Socket().destroy(error as Error);
  }
  // A pending call keeps the process alive through its deadline's timer.
  return socket.unref();
}

/** Ends a socket so that bytes which the system still holds for it are never delivered. */
export function resetSocket(socket: net.Socket): void {
  const isPlainTcp = socket.remotePort !== undefined && !(socket instanceof tls.TLSSocket);
  if (isPlainTcp) socket.resetAndDestroy();
  else socket.destroy();
}
