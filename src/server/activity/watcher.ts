import type { Writable } from 'node:stream';
import { setImmediate } from '../../shared/timers.js';

/** What may wait for a watcher before it loses lines. */
export const WATCHER_BUFFER_BYTES = 256 * 1024;
const BYTES_PER_WRITE = 16 * 1024;

/** A connection that has sent `watch`. Nothing ever waits for it. */
export class Watcher {
  readonly topics: ReadonlySet<string>;
  readonly #socket: Writable;
  #unsent = '';
  #skipped = 0;

  constructor(topics: ReadonlySet<string>, socket: Writable) {
    this.topics = topics;
    this.#socket = socket;
    socket.on('drain', () => this.#admitLoss());
  }

  /** Returns whether there was room for the line. */
  offer(line: string): boolean {
    if (this.#socket.writableLength + this.#unsent.length + line.length > WATCHER_BUFFER_BYTES) {
      this.#skipped++;
      return false;
    }
    this.#admitLoss();
    this.#add(line);
    return true;
  }

  #admitLoss(): void {
    if (this.#skipped > 0) this.#add(`skipped=${this.#skipped}\n`);
    this.#skipped = 0;
  }

  #add(line: string): void {
    if (this.#unsent === '') setImmediate(() => this.#flush());
    this.#unsent += line;
    if (this.#unsent.length >= BYTES_PER_WRITE) this.#flush();
  }

  #flush(): void {
    if (this.#unsent !== '' && this.#socket.writable) this.#socket.write(this.#unsent, 'latin1');
    this.#unsent = '';
  }
}
