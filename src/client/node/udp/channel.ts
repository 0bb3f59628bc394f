// Runs the UDP reads for one server: takes turns among them, keeps to flow control, notices what
// is lost, and remembers for a while that the server doesn't answer at all.

import { type Frame, UDP_PAYLOAD_BYTES } from '../../../shared/udp-frame.js';
import { type Abortable, unwatchAbort, watchAbort } from '../../support/abort.js';
import { Alarm } from '../../support/alarm.js';
import { aborted, CLOSED, failure, reasonOf, type Warn } from '../../model/errors.js';
import { IdleSignal } from '../../support/idle-signal.js';
import type { Endpoint } from '../../model/endpoints.js';
import type { Settings } from '../../model/settings.js';
import type { Tally } from '../../tally.js';
import { now, setImmediate } from '../../support/timers.js';
import { FlowControl } from './flow-control.js';
import { UdpLink } from './link.js';
import { ReplyAssembler } from '../../protocol/datagrams.js';
import type { UdpRead, Wanted } from './udp-read.js';

/** After this many waits in a row without any datagram, each twice as long as the last, UDP counts as blocked. */
const SILENT_ROUNDS_UNTIL_BLOCKED = 3;
const FIRST_AVOID_MS = 5000;
const MAX_AVOID_MS = 60_000;
const KEY_BYTES_PER_REQUEST = UDP_PAYLOAD_BYTES - 'get\r\n'.length;

/** One request in flight. */
interface Question {
  readonly read: UdpRead;
  readonly asked: readonly Wanted[];
  readonly reply: ReplyAssembler;
  readonly expectedDatagrams: number;
  readonly sentAt: number;
  heardAt: number;
}

export class UdpChannel {
  readonly #endpoint: Endpoint;
  readonly #maxValueBytes: number;
  readonly #idleTimeoutMs: number;
  readonly #tally: Tally;
  readonly #warn: Warn;
  readonly #link: UdpLink;
  readonly #flow = new FlowControl();
  readonly #alarm = new Alarm((asOf) => this.#checkDeadlines(asOf));
  readonly #idle = new IdleSignal();
  readonly #reads = new Map<UdpRead, Abortable>();
  /** The reads that may have keys to ask for, in turn. */
  readonly #turns = new Set<UdpRead>();
  readonly #questions = new Map<number, Question>();
  /** The first request given up without any answer since the last one came; its answer may only be slow. */
  #unanswered: { readonly requestId: number; readonly sentAt: number } | undefined;
  #unstarted: UdpRead[] = [];
  #isOpening = false;
  #isClosed = false;
  #idleSince = 0;
  #heardAt = 0;
  #silentRounds = 0;
  #avoidUntil = 0;
  /** 0 while UDP is not known to fail. */
  #avoidMs = 0;

  constructor(endpoint: Endpoint, { maxReadBytes, pool }: Settings, tally: Tally, warn: Warn) {
    this.#endpoint = endpoint;
    this.#maxValueBytes = maxReadBytes;
    this.#idleTimeoutMs = pool.idleTimeoutMs || Infinity;
    this.#tally = tally;
    this.#warn = warn;
    this.#link = new UdpLink(endpoint.host!, endpoint.udpPort, {
      onFrame: (frame) => this.#receive(frame),
      onError: (error) => this.#giveUpAddress(reasonOf(error), error),
    });
  }

  get pending(): number {
    return this.#reads.size;
  }

  get isBusy(): boolean {
    return this.#reads.size > 0;
  }

  submit(read: UdpRead): void {
    const watcher = {
      abort: (reason: unknown) => this.#update(read, () => read.fail(aborted(reason))),
    };
    this.#closeIfIdle();
    this.#reads.set(read, watcher);
    this.#tally.pendingCalls++;
    if (read.terms.signal) watchAbort(read.terms.signal, watcher);
    if (now() < this.#avoidUntil) return this.#update(read, () => read.giveUp(now()));
    if (this.#unstarted.push(read) === 1) setImmediate(() => this.#startReads());
  }

  /** The name has just resolved to these addresses. */
  keepTo(addresses: readonly string[]): void {
    this.#link.keepTo(addresses);
  }

  async whenIdle(): Promise<void> {
    if (this.isBusy) await this.#idle.wait();
  }

  close(): void {
    this.#isClosed = true;
    for (const read of this.#reads.keys()) this.#update(read, () => read.fail(CLOSED));
    this.#link.close();
    this.#alarm.cancel();
  }

  #startReads(): void {
    for (const read of this.#unstarted.splice(0)) {
      read.startedAt = now();
      this.#update(read);
    }
    this.#askWhatFits();
  }

  /** Applies a change to a read, then files it by what is left for it to do. */
  #update(read: UdpRead, change?: () => void): void {
    change?.();
    if (read.isFinished) {
      this.#forget(read);
    } else {
      this.#turns.add(read);
      this.#alarm.ringBy(read.givesUpAt);
    }
    this.#alarm.keepProcessAlive(this.isBusy);
  }

  #forget(read: UdpRead): void {
    const watcher = this.#reads.get(read);
    if (watcher === undefined) return;
    if (read.terms.signal) unwatchAbort(read.terms.signal, watcher);
    this.#reads.delete(read);
    this.#turns.delete(read);
    this.#tally.pendingCalls--;
    this.#tally.hits += read.hits;
    this.#tally.misses += read.misses;
    if (this.isBusy) return;
    this.#idle.announce();
    this.#idleSince = now();
    this.#alarm.ringBy(this.#idleSince + this.#idleTimeoutMs);
  }

  #closeIfIdle(): void {
    if (this.isBusy || this.#isOpening || !this.#link.canSend) return;
    const closesAt = this.#idleSince + this.#idleTimeoutMs;
    if (now() < closesAt) return this.#alarm.ringBy(closesAt);
    this.#link.keepTo([]);
    this.#link.close();
  }

  #askWhatFits(): void {
    // A read that is added again while this loop runs comes round again, after the others.
    for (const read of this.#turns) {
      if (!this.#link.canSend) return void this.#openLink();
      const single = read.alone.at(0);
      const count = single ? 1 : countThatFits(read, this.#flow.keysPerRequest);
      const expected = single?.datagrams ?? this.#flow.expectedFor(count);
      if (count > 0 && !this.#flow.admits(expected)) return;
      this.#turns.delete(read);
      if (count === 0) continue;
      const asked = Array.from({ length: count }, () => (single ? read.alone : read.together).shift()!);
      const wouldOverflow = read.retriesLosses && single !== undefined && expected > this.#flow.capacity;
      this.#update(read, () =>
        wouldOverflow ? read.giveUp(now(), asked) : this.#ask(read, asked, expected),
      );
    }
  }

  #ask(read: UdpRead, asked: readonly Wanted[], expectedDatagrams: number): void {
    const keys = asked.map(({ key }) => key);
    const reply = new ReplyAssembler(
      keys,
      {
        onHit: (index, value) => read.hit(asked[index]!, value),
        onSpanningValue: (index, bytes) => read.noteSize(asked[index]!, bytes),
      },
      this.#maxValueBytes,
    );
    const sentAt = now();
    this.#flow.begin(expectedDatagrams);
    this.#questions.set(this.#link.ask(keys), {
      read,
      asked,
      reply,
      expectedDatagrams,
      sentAt,
      heardAt: sentAt,
    });
    this.#alarm.ringBy(sentAt + this.#patienceMs);
  }

  #receive(frame: Frame): void {
    const time = (this.#heardAt = now());
    this.#silentRounds = this.#avoidMs = 0;
    if (frame.requestId === this.#unanswered?.requestId)
      this.#flow.observeLate(time - this.#unanswered.sentAt);
    this.#unanswered = undefined;
    const question = this.#questions.get(frame.requestId);
    if (question === undefined) return;
    question.heardAt = time;
    question.reply.accept(frame);
    if (question.reply.state === 'open') return;
    this.#conclude(frame.requestId, question, time);
    this.#askWhatFits();
  }

  #conclude(
    requestId: number,
    { read, asked, reply, expectedDatagrams, sentAt }: Question,
    time: number,
  ): void {
    const isLost = reply.state === 'open';
    this.#questions.delete(requestId);
    this.#flow.end(expectedDatagrams);
    if (reply.datagrams > 0)
      this.#flow.observe(asked.length, reply.datagrams, isLost ? undefined : time - sentAt);
    else this.#unanswered ??= { requestId, sentAt };
    if (isLost) this.#tally.udpLosses++;
    this.#update(read, () => read.review(asked, reply, time, this.#flow.isRoundTripKnown));
  }

  get #patienceMs(): number {
    return this.#flow.patienceMs * 2 ** this.#silentRounds;
  }

  #checkDeadlines(asOf: number): void {
    this.#closeIfIdle();
    const patienceMs = this.#patienceMs;
    let wasSilent = false;
    for (const [requestId, question] of this.#questions) {
      if (question.heardAt + patienceMs > asOf) continue;
      wasSilent ||= this.#heardAt < question.sentAt;
      this.#conclude(requestId, question, now());
    }
    if (wasSilent && ++this.#silentRounds >= SILENT_ROUNDS_UNTIL_BLOCKED)
      this.#giveUpAddress('no datagram came back');
    for (const read of this.#reads.keys()) {
      if (read.givesUpAt <= asOf) this.#update(read, () => read.giveUp(now()));
      else this.#alarm.ringBy(read.givesUpAt);
    }
    for (const { heardAt } of this.#questions.values()) this.#alarm.ringBy(heardAt + this.#patienceMs);
    this.#askWhatFits();
  }

  async #openLink(): Promise<void> {
    // The old socket is still needed for the answers that are under way.
    if (this.#isOpening || this.#questions.size > 0) return;
    this.#isOpening = true;
    try {
      this.#flow.setBufferBytes(await this.#link.open());
      this.#isOpening = false;
    } catch (error) {
      this.#isOpening = false;
      return this.#giveUpAddress(reasonOf(error), error);
    }
    if (this.#isClosed) this.#link.close();
    else this.#askWhatFits();
  }

  #giveUpAddress(reason: string, cause?: unknown): void {
    for (const { read, asked, expectedDatagrams } of this.#questions.values()) {
      this.#flow.end(expectedDatagrams);
      this.#update(read, () => read.askAgain(asked));
    }
    this.#questions.clear();
    this.#silentRounds = 0;
    if (this.#link.abandonAddress()) return this.#askWhatFits();

    if (this.#avoidMs === 0 && !this.#isClosed) {
      const { address: server, udpPort } = this.#endpoint;
      const problem = `UDP port ${udpPort} doesn't answer (${reason}); is memcached running with -U ${udpPort}?`;
      this.#warn(failure({ code: 'CONNECTION', reason: problem, cause }, { server }));
    }
    this.#avoidMs = Math.min(this.#avoidMs * 2 || FIRST_AVOID_MS, MAX_AVOID_MS);
    this.#avoidUntil = now() + this.#avoidMs;
    for (const read of this.#reads.keys()) this.#update(read, () => read.giveUp(now()));
  }
}

/** How many of the keys that may share a request fit into the next one. */
function countThatFits({ together }: UdpRead, limit: number): number {
  let count = 0;
  for (let bytes = 0; count < Math.min(limit, together.length); count++) {
    bytes += together.at(count)!.key.length + 1;
    if (bytes > KEY_BYTES_PER_REQUEST) break;
  }
  return count;
}
