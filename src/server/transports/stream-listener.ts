import { once } from 'node:events';
import { access, chmod, lstat, unlink } from 'node:fs/promises';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { dirname } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import type { Engine } from '../engine.js';
import { BACKLOG, type Settings } from '../settings.js';
import type { Listener } from './listener.js';
import { StreamConnection } from './stream-connection.js';

/** Accepts clients on a TCP port or a Unix socket. */
export async function listenForStreams(
  engine: Engine,
  where: { host: string; port: number } | { path: string },
  protocol = engine.settings.protocol,
): Promise<Listener> {
  const sockets = new Set<Socket>();
  const server = createStreamServer(engine, (socket) => admit(socket, engine, protocol));
  server.on('connection', (socket: Socket) => {
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
  });
  const close = async (): Promise<void> => {
    const closed = once(server.close(), 'close');
    for (const socket of sockets) socket.destroy();
    await closed;
  };

  if ('path' in where) await preparePath(where.path);
  // Without `exclusive`, the workers of node:cluster would share one port.
  await once(server.listen({ ...where, backlog: BACKLOG, exclusive: true }), 'listening');
  server.on('error', (error) => engine.warn(`can't accept a connection: ${error.message}`));
  if ('path' in where)
    await chmod(where.path, engine.settings.socketMode).catch((error: Error) =>
      close().then(() => Promise.reject(error)),
    );
  return { port: portOf(server), close };
}

function createStreamServer(engine: Engine, onClient: (socket: Socket) => void): Server {
  const { tls, maxConnections } = engine.settings;
  const options = { noDelay: true };
  if (tls === undefined) return createServer(options, onClient);

  const server = createTlsServer({ ...tls, ...options }, onClient);
  // A connection is counted only after its handshake; this bounds those that never finish one.
  server.maxConnections = maxConnections + BACKLOG;
  return server.on('tlsClientError', (error, socket) => {
    engine.traffic.ssl_handshake_errors++;
    engine.warn(`a TLS handshake failed: ${error.message.trim()}`);
    socket.destroy();
  });
}

function portOf(server: Server): number {
  const address = server.address();
  return typeof address === 'object' && address !== null ? address.port : 0;
}

function admit(socket: Socket, engine: Engine, protocol: Settings['protocol']): void {
  if (engine.peers.size < engine.settings.maxConnections) {
    // So that a client that has finished sending still gets every reply. Not before a TLS handshake is through.
    socket.allowHalfOpen = true;
    engine.store.tick();
    engine.traffic.total_connections++;
    new StreamConnection(engine.nextPeerId(), socket, engine, protocol);
    return;
  }
  engine.traffic.rejected_connections++;
  engine.warn('refused a connection: too many are open');
  socket.on('error', () => socket.destroy());
  socket.resume().end('ERROR Too many open connections\r\n', () => socket.destroy());
}

/** A server that was killed leaves its socket file behind. One that answers, or any other file, is left alone. */
async function preparePath(path: string): Promise<void> {
  // Node would report a missing folder as a lack of permission.
  await access(dirname(path));
  const file = await lstat(path).catch(() => undefined);
  if (!file?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ECONNREFUSED') await unlink(path);
  } finally {
    probe.destroy();
  }
}
