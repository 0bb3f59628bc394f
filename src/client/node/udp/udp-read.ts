// The keys that one call wants from one server over UDP, and what to do next about each.

import type { ValueView } from '../../../shared/text/reply-parser.js';
import { UDP_PAYLOAD_BYTES } from '../../../shared/udp-frame.js';
import type { Problem } from '../../model/errors.js';
import { Queue } from '../../support/queue.js';
import { remainingTerms, type Terms } from '../../request.js';
import type { ReplyAssembler } from '../../protocol/datagrams.js';

/** How often a key is asked for in vain over UDP before TCP takes over. */
const MAX_LOSSES = 3;
/** The shares of its time that a call spends on UDP, leaving the rest for TCP. */
const TIME_SHARE_WITHOUT_LOSS = 0.75;
const TIME_SHARE_AFTER_LOSS = 0.5;

export interface Wanted {
  readonly key: string;
  /** Where it stands among the caller's keys. */
  readonly position: number;
  /** The size of its value's reply, where that is known. */
  datagrams: number | undefined;
  losses: number;
  isDone: boolean;
}

export interface UdpReadListener {
  onHit(position: number, value: ValueView): void;
  /** These keys must be read over TCP, within the time given. */
  onFallBack(keys: readonly Wanted[], terms: Terms): void;
  onFailed(keys: readonly Wanted[], problem: Problem): void;
  onFinished(): void;
}

export class UdpRead {
  readonly terms: Terms;
  /** Keys that may share a request. */
  readonly together = new Queue<Wanted>();
  /** Keys that need a request to themselves, for a certain answer. */
  readonly alone = new Queue<Wanted>();
  readonly retriesLosses: boolean;
  hits = 0;
  misses = 0;
  /** Set when the turn of the event loop that made the call is over. */
  startedAt: number | undefined;
  readonly #all: readonly Wanted[];
  readonly #listener: UdpReadListener;
  #left: number;
  #hasLost = false;

  constructor(
    keys: readonly string[],
    positions: readonly number[],
    terms: Terms,
    retriesLosses: boolean,
    listener: UdpReadListener,
  ) {
    this.#all = keys.map((key, i) => ({
      key,
      position: positions[i]!,
      datagrams: undefined,
      losses: 0,
      isDone: false,
    }));
    this.together.replace([...this.#all]);
    this.terms = terms;
    this.retriesLosses = retriesLosses;
    this.#listener = listener;
    this.#left = keys.length;
  }

  get isFinished(): boolean {
    return this.#left === 0;
  }

  /** When to stop trying UDP. */
  get givesUpAt(): number {
    const share = !this.retriesLosses ? 1 : this.#hasLost ? TIME_SHARE_AFTER_LOSS : TIME_SHARE_WITHOUT_LOSS;
    return (this.startedAt ?? Infinity) + this.terms.timeoutMs * share;
  }

  hit(wanted: Wanted, value: ValueView): void {
    if (wanted.isDone) return;
    this.hits++;
    this.#listener.onHit(wanted.position, value);
    this.#finish([wanted]);
  }

  noteSize(wanted: Wanted, bytes: number): void {
    wanted.datagrams = Math.ceil(bytes / UDP_PAYLOAD_BYTES) + 1;
  }

  /** Decides about the keys of a request that brought no hit for them. */
  review(asked: readonly Wanted[], reply: ReplyAssembler, now: number, isRoundTripKnown: boolean): void {
    const open = asked.filter(({ isDone }) => !isDone);
    if (reply.state === 'broken') return this.giveUp(now, open);
    // Even one round asks again for what is not known to be lost: a value that came in a form that
    // can't be trusted, and an answer from a server that may just be far away.
    const asksAgain =
      this.retriesLosses || reply.hasSpanningValue || (reply.datagrams === 0 && !isRoundTripKnown);
    if (reply.state === 'complete' || !asksAgain) return this.#miss(open);

    const wasLost = reply.state === 'open';
    this.#hasLost ||= wasLost;
    const queue = reply.datagrams === 0 && asked.length > 1 ? this.together : this.alone;
    const hopeless: Wanted[] = [];
    for (const wanted of open) {
      if (wasLost && ++wanted.losses >= MAX_LOSSES) hopeless.push(wanted);
      else queue.push(wanted);
    }
    this.giveUp(now, hopeless);
  }

  /** Takes back keys whose request went to an address that doesn't answer. */
  askAgain(asked: readonly Wanted[]): void {
    for (const wanted of asked) if (!wanted.isDone) this.together.push(wanted);
  }

  /** Leaves keys to TCP; or, where losses are not retried, counts them as misses. */
  giveUp(now: number, keys = this.#all): void {
    const open = keys.filter(({ isDone }) => !isDone);
    if (!this.retriesLosses) return this.#miss(open);
    if (open.length > 0)
      this.#listener.onFallBack(open, remainingTerms(this.terms, now - (this.startedAt ?? now)));
    this.#finish(open);
  }

  fail(problem: Problem): void {
    const open = this.#all.filter(({ isDone }) => !isDone);
    if (open.length > 0) this.#listener.onFailed(open, problem);
    this.#finish(open);
  }

  #miss(keys: readonly Wanted[]): void {
    this.misses += keys.length;
    this.#finish(keys);
  }

  #finish(keys: readonly Wanted[]): void {
    for (const wanted of keys) wanted.isDone = true;
    this.#left -= keys.length;
    if (keys.length > 0 && this.#left === 0) this.#listener.onFinished();
  }
}
