// Matches the replies on one connection to the requests sent on it. It does no I/O.
//
// - A request keeps its place until its reply has come, even if it has timed out or been aborted.
// - A reply that doesn't fit the oldest request throws, and the connection must then be dropped.
// - A noreply command may yet be answered, with error lines. So a `version` follows each run of
//   them, and whatever comes before its reply is theirs. Until then they stay in the queue.

import { describeValue } from '../../shared/option-rules.js';
import { isErrorLine, isLoginError, isServerError, VERSION_PREFIX } from '../../shared/text/replies.js';
import {
  FramingError,
  type ReplyHandler,
  ReplyParser,
  type ValueView,
} from '../../shared/text/reply-parser.js';
import { RequestWriter } from '../../shared/text/request-writer.js';
import { failure, MemcachedError, type Warn } from '../model/errors.js';
import { Queue } from '../support/queue.js';
import type { Request } from '../request.js';

export class Pipeline implements ReplyHandler {
  readonly sent = new Queue<Request>();
  /** Noreply requests that the server is not yet known to have read. */
  unconfirmedWrites = 0;
  readonly #writer = new RequestWriter();
  readonly #parser: ReplyParser;
  readonly #warn: Warn;
  /** The last noreply request, if no `version` follows it yet. */
  #unfenced: Request | undefined;
  #openFences = 0;
  /** Among the requests that share the current reply, the one most likely to own the next value. */
  #nextOwner = 0;

  constructor(maxValueBytes: number, warn: Warn) {
    this.#parser = new ReplyParser(this, maxValueBytes);
    this.#warn = warn;
  }

  get unsentBytes(): number {
    return this.#writer.length;
  }

  /** One `version` at a time is enough to confirm a stream of noreply commands. */
  get wantsFence(): boolean {
    return this.#unfenced !== undefined && this.#openFences === 0;
  }

  /** Encodes a request. The caller sends `takeBytes()` before it returns to the event loop. */
  add(request: Request): void {
    const { expectsReply } = request;
    if (expectsReply && this.#unfenced !== undefined) this.#fence(this.#unfenced);
    request.sharesReply = request.command.write(this.#writer, !expectsReply);
    request.mayBeApplied = true;
    this.sent.push(request);
    if (expectsReply) return;
    this.#unfenced = request;
    this.unconfirmedWrites++;
    request.succeed(undefined);
  }

  takeBytes(): Buffer[] {
    if (this.wantsFence) this.#fence(this.#unfenced!);
    return this.#writer.take();
  }

  receive(chunk: Buffer, length: number): void {
    this.#parser.feed(chunk, length);
  }

  onValue(value: ValueView): void {
    // Values nearly always come in the order asked; the second search allows for a proxy that reorders them.
    if (this.#offer(value, this.#nextOwner) || this.#offer(value, 0)) return;
    throw new FramingError('a value came for a key that was not asked for');
  }

  onLine(line: string): void {
    const oldest = this.sent.at(0);
    const isError = isErrorLine(line);
    if (isError && isLoginError(line))
      throw new MemcachedError('AUTH', `the credentials are wrong or missing: ${line}`);
    if (oldest === undefined) throw unfit(line);
    if (!oldest.expectsReply) return this.#onLineBeforeFence(line, oldest);

    this.#nextOwner = 0;
    for (let request: Request | undefined = oldest; request !== undefined;) {
      const progress = isError ? request.refuse(line) : request.command.onLine(line, request);
      if (progress === 'unfit') throw unfit(line);
      if (progress === 'more') return;
      this.sent.shift();
      request = this.sent.at(0);
      if (!request?.sharesReply) break;
    }
    if (isError && oldest.command.hasData && !isServerError(line)) {
      throw new MemcachedError(
        'CONNECTION',
        `the connection was dropped after an earlier write was answered with ${line}`,
      );
    }
  }

  #offer(value: ValueView, from: number): boolean {
    for (let index = from; ; index++) {
      const request = this.sent.at(index);
      if (request === undefined || (index > 0 && !request.sharesReply)) return false;
      if (request.command.onValue?.(value, request)) {
        this.#nextOwner = index + 1;
        return true;
      }
    }
  }

  #onLineBeforeFence(line: string, { server }: Request): void {
    if (isErrorLine(line))
      return this.#warn(
        failure({ code: 'REJECTED', reason: `the server answered a noreply write: ${line}` }, { server }),
      );
    if (!line.startsWith(VERSION_PREFIX) || this.#openFences === 0) throw unfit(line);
    this.#openFences--;
    do this.unconfirmedWrites--;
    while (!this.sent.shift()!.isFenced);
  }

  #fence(last: Request): void {
    this.#writer.command('version', []);
    last.isFenced = true;
    this.#unfenced = undefined;
    this.#openFences++;
  }
}

function unfit(line: string): FramingError {
  return new FramingError(`the line ${describeValue(line)} fits no request`);
}
