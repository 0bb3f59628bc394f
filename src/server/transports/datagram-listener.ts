// UDP: each datagram is a whole conversation.

import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { ByteWriter } from '../../shared/byte-writer.js';
import { MIB } from '../../shared/limits.js';
import { decodeFrame, encodeMessage } from '../../shared/udp-frame.js';
import type { Engine } from '../engine.js';
import { openSession } from '../protocols/open-session.js';
import type { Outlet } from '../protocols/session.js';
import type { Listener } from './listener.js';

/** The system may grant less. */
const SOCKET_BUFFER_BYTES = 4 * MIB;
/** One small request can ask for a large value hundreds of times. This also bounds what waits to be sent. */
const MAX_REPLY_BYTES = 32 * MIB;
const REPLY_TOO_LARGE = Buffer.from('SERVER_ERROR reply too large for UDP\r\n');

export async function listenForDatagrams(engine: Engine, host: string, port: number): Promise<Listener> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  try {
    await once(socket.bind(port, address), 'listening');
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

  const exchange = new Exchange(engine);
  socket.on('error', (error) => engine.warn(`UDP failed: ${error.message}`));
  socket.on('message', (datagram, sender) => {
    engine.traffic.bytes_read += datagram.length;
    const frame = decodeFrame(datagram);
    if (frame?.total !== 1 || frame.payload.length === 0)
      return engine.warn('dropped a short or multi-part datagram');
    if (sender.port === 0 || socket.getSendQueueSize() > MAX_REPLY_BYTES) return;
    for (const reply of exchange
      .answer(frame.payload)
      .flatMap((message) => encodeMessage(frame.requestId, message))) {
      engine.traffic.bytes_written += reply.length;
      socket.send(reply, sender.port, sender.address);
    }
  });
  return { port: socket.address().port, close: () => new Promise((resolve) => socket.close(resolve)) };
}

/** Runs the requests of a datagram, and cuts the replies into messages. */
class Exchange implements Outlet {
  readonly id: number;
  readonly out = new ByteWriter();
  readonly #engine: Engine;
  #messages: Buffer[] = [];
  #messageBytes = 0;
  #isClosed = false;

  constructor(engine: Engine) {
    this.id = engine.nextPeerId();
    this.#engine = engine;
  }

  answer(payload: Buffer): Buffer[] {
    this.#messages = [];
    this.#messageBytes = 0;
    this.#isClosed = false;
    this.#engine.store.tick();
    const session = openSession(this.#engine, this);
    session.push(payload);
    for (let request; !this.#isClosed && (request = session.next());) {
      const continuation = session.execute(request);
      while (this.#hasRoom && continuation?.next().done === false);
      if (!this.#hasRoom) {
        this.out.take();
        return [REPLY_TOO_LARGE];
      }
      if (this.out.length > 0) this.endMessage();
    }
    if (this.out.length > 0) this.#cut();
    return this.#messages;
  }

  endMessage(): void {
    // memcached sends the empty message of a missed key only when it is the first.
    const isSent = this.out.length > 0 || this.#messages.length === 0;
    if (isSent && this.#engine.settings.udpFraming === 'per-item') this.#cut();
  }

  close(): void {
    this.#isClosed = true;
  }

  get #hasRoom(): boolean {
    return this.#messageBytes + this.out.length <= MAX_REPLY_BYTES;
  }

  #cut(): void {
    this.#messageBytes += this.out.length;
    this.#messages.push(this.out.takeJoined());
  }
}
