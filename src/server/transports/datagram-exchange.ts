import { ByteWriter } from '../../shared/byte-writer.js';
import { MIB } from '../../shared/limits.js';
import type { Engine } from '../engine.js';
import { DATAGRAM_REQUEST_FAULTS } from '../faults/on-datagrams.js';
import { openSession } from '../protocols/open-session.js';
import { executeOrRefuse, type Outlet } from '../protocols/session.js';

/** One small request can ask for a large value hundreds of times. This also bounds what waits to be sent. */
export const MAX_REPLY_BYTES = 32 * MIB;

interface Reply {
  /** The datagram's last command. */
  command: string;
  delayMs: number;
  messages: Buffer[];
}

/** Runs the requests of a datagram, which is a whole conversation, and cuts the replies into messages. */
export class DatagramExchange implements Outlet {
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

  answer(payload: Buffer): Reply {
    const reply: Reply = { command: '', delayMs: 0, messages: (this.#messages = []) };
    this.#messageBytes = 0;
    this.#isClosed = false;
    this.#engine.store.tick();
    this.#engine.watchLog.peerId = this.id;
    const session = openSession(this.#engine, this, payload);
    session.push(payload);
    for (let request; !this.#isClosed && (request = session.next());) {
      const { stall, error, delay } =
        this.#engine.faults.strike(request.command, DATAGRAM_REQUEST_FAULTS) ?? {};
      if (stall) break;
      reply.command = request.command;
      reply.delayMs += delay?.ms ?? 0;
      const isDead = this.#engine.faults.deadKeysOf(request.command);
      const continuation = executeOrRefuse(session, request, error?.line, isDead);
      while (this.#hasRoom && continuation?.next().done === false);
      if (!this.#hasRoom) {
        this.out.take();
        this.#messages.length = 0;
        session.refuse(request, 'SERVER_ERROR reply too large for UDP');
        break;
      }
      if (this.out.length > 0) this.endMessage();
    }
    if (this.out.length > 0) this.#cut();
    return reply;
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
