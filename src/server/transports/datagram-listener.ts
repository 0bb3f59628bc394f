import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { MIB } from '../../shared/limits.js';
import { decodeFrame, encodeMessage } from '../../shared/udp-frame.js';
import type { Engine } from '../engine.js';
import { sendWithFaults } from '../faults/on-datagrams.js';
import { DatagramExchange, MAX_REPLY_BYTES } from './datagram-exchange.js';
import type { Listener } from './listener.js';

/** The system may grant less. */
const SOCKET_BUFFER_BYTES = 4 * MIB;

export async function listenForDatagrams(engine: Engine, host: string, port: number): Promise<Listener> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  try {
    await once(socket.bind({ port, address, exclusive: true }), 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setRecvBufferSize(SOCKET_BUFFER_BYTES);
    socket.setSendBufferSize(SOCKET_BUFFER_BYTES);
  } catch {
    // Some systems refuse a large size where Linux caps it. The default works, with more loss under load.
  }

  const exchange = new DatagramExchange(engine);
  let isOpen = true;
  socket.on('error', (error) => engine.warn(`UDP failed: ${error.message}`));
  socket.on('message', (datagram, sender) => {
    engine.traffic.bytes_read += datagram.length;
    const frame = decodeFrame(datagram);
    if (frame?.total !== 1 || frame.payload.length === 0)
      return engine.warn('dropped a short or multi-part datagram');
    if (sender.port === 0 || socket.getSendQueueSize() > MAX_REPLY_BYTES) return;
    const reply = exchange.answer(frame.payload);
    const datagrams = reply.messages.flatMap((message) => encodeMessage(frame.requestId, message));
    sendWithFaults(engine.faults, reply, datagrams, (each) => {
      engine.traffic.bytes_written += each.length;
      if (isOpen) socket.send(each, sender.port, sender.address);
    });
  });
  const close = (): Promise<void> => {
    isOpen = false;
    return new Promise((resolve) => socket.close(resolve));
  };
  return { port: socket.address().port, close };
}
