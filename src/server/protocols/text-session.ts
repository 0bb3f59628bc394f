// The classic text protocol, translated onto the store's operations.

import * as Reply from '../../shared/text/replies.js';
import { RequestParser } from '../../shared/text/request-parser.js';
import type { RetrievalRequest, StorageRequest, TextRequest } from '../../shared/text/requests.js';
import type { Engine } from '../engine.js';
import { Field, NONE } from '../store/memory.js';
import type { AdjustResult, Write, WriteResult } from '../store/store.js';
import { runAdminCommand } from './admin-commands.js';
import { type Continuation, type Outlet, OUTPUT_HIGH_WATER_BYTES, type Session } from './session.js';

export const RESULT_LINES: Readonly<Record<WriteResult | Exclude<AdjustResult, bigint>, string>> = {
  stored: Reply.STORED,
  not_stored: Reply.NOT_STORED,
  exists: Reply.EXISTS,
  not_found: Reply.NOT_FOUND,
  too_large: Reply.TOO_LARGE,
  no_memory: Reply.NO_MEMORY_TO_STORE,
  non_numeric: Reply.NON_NUMERIC,
};

export class TextSession implements Session<TextRequest> {
  readonly #engine: Engine;
  readonly #outlet: Outlet;
  readonly #parser: RequestParser;

  constructor(engine: Engine, outlet: Outlet) {
    this.#engine = engine;
    this.#outlet = outlet;
    this.#parser = new RequestParser(engine.dialect.grammar, engine.settings.maxItemBytes);
    this.#parser.onLine = (line) => {
      if (engine.logsTraffic) engine.logTraffic('<', outlet.id, line);
    };
  }

  push(chunk: Buffer): void {
    this.#parser.push(chunk);
  }

  next(): TextRequest | undefined {
    return this.#parser.next();
  }

  execute(request: TextRequest): Continuation | undefined {
    const { store } = this.#engine;
    switch (request.kind) {
      case 'retrieval': {
        const next = this.#retrieve(request, 0);
        return next === undefined ? undefined : this.#retrieveRest(request, next);
      }
      case 'storage':
        return this.#answer(request, this.#store(request));
      case 'delete': {
        const result = store.remove(request.key, undefined, request.hold);
        return this.#answer(request, result === 'removed' ? Reply.DELETED : Reply.NOT_FOUND);
      }
      case 'counter': {
        const result = store.adjust(request.key, { direction: request.command, delta: request.delta });
        if (result === 'no_memory') return this.#answer(request, Reply.NO_MEMORY);
        return this.#answer(request, typeof result === 'bigint' ? `${result}` : RESULT_LINES[result]);
      }
      case 'touch':
        return this.#answer(
          request,
          store.touch(request.key, request.exptime) ? Reply.TOUCHED : Reply.NOT_FOUND,
        );
      case 'admin': {
        const reply = runAdminCommand(request, this.#engine, this.#outlet);
        return typeof reply === 'string' ? this.#answer(request, reply) : reply && this.#list(reply);
      }
      case 'invalid':
        return this.#answer(request, request.error);
      case 'fatal':
        this.#engine.warn(`closing connection ${this.#outlet.id}: it sent ${request.reason}`);
        this.#outlet.close();
        return undefined;
    }
  }

  refuse(_request: TextRequest, errorLine: string): void {
    this.#writeLine(errorLine);
  }

  #store(request: StorageRequest): string {
    const { store } = this.#engine;
    const { command, key, flags, bytes, data } = request;
    if (data !== undefined) return RESULT_LINES[store.write(command, request as Write)];
    if (!store.fits(key, flags, bytes)) return RESULT_LINES[store.refuse(command, key, 'too_large')];
    store.countBadWrite(key, flags, bytes);
    return Reply.BAD_DATA;
  }

  /** Answers the keys from `first` on. If the output fills up, returns the index to go on from. */
  #retrieve({ keys, withCas, exptime }: RetrievalRequest, first: number): number | undefined {
    const { store, logsTraffic } = this.#engine;
    const { memory } = store;
    const { out } = this.#outlet;
    for (let i = first; i < keys.length; i++) {
      if (i > first && out.length >= OUTPUT_HIGH_WATER_BYTES) return i;
      if (i > 0) this.#outlet.endMessage();
      const key = keys[i]!;
      const item = exptime === undefined ? store.get(key) : store.touch(key, exptime);
      if (item === NONE) continue;
      const cas = withCas ? store.casOf(item) : undefined;
      Reply.writeValueLine(out, key, memory.get(item, Field.flags), memory.get(item, Field.bytes), cas);
      memory.copyData(item, out);
      out.endLine();
      if (logsTraffic) this.#engine.logTraffic('>', this.#outlet.id, `sending key ${key}`);
    }
    this.#writeLine(Reply.END);
    return undefined;
  }

  *#retrieveRest(request: RetrievalRequest, first: number): Generator<void, void> {
    for (let next = this.#retrieve(request, first); next !== undefined; next = this.#retrieve(request, next))
      yield;
  }

  /** Writes text that brings its own line ends, then `END`. */
  *#list(pieces: Iterable<string>): Generator<void, void> {
    const { out } = this.#outlet;
    for (const piece of pieces) {
      out.text(piece);
      if (out.length >= OUTPUT_HIGH_WATER_BYTES) yield;
    }
    this.#writeLine(Reply.END);
  }

  #answer({ noreply }: TextRequest, line: string): undefined {
    if (!noreply) this.#writeLine(line);
  }

  #writeLine(line: string): void {
    if (this.#engine.logsTraffic) this.#engine.logTraffic('>', this.#outlet.id, line);
    this.#outlet.out.line(line);
  }
}
