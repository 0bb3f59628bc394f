import { Engine } from './engine.js';
import type { ServerOptions } from './options.js';
import { resolveSettings } from './settings.js';
import { clearTimeout, setImmediate, setTimeout } from './timers.js';
import { listen } from './transports/listen.js';
import type { Listener } from './transports/listener.js';

const IDLE_CHECK_MS = 250;

/** A running memcached server. `startServer` makes one. */
export class MemcachedServer implements AsyncDisposable {
  /** Resolves once the server has closed, by `close` or by the `shutdown` command. @internal */
  readonly closed: Promise<void>;
  readonly #engine: Engine;
  #listeners: Listener[] = [];
  #idleTimer: NodeJS.Timeout | undefined;
  #markClosed!: () => void;

  /** @internal */
  constructor(options: ServerOptions) {
    this.#engine = new Engine(resolveSettings(options), () => setImmediate(() => void this.close()));
    this.closed = new Promise((resolve) => (this.#markClosed = resolve));
  }

  /** What to give a client: `host:port`, or the socket's path. */
  get address(): string {
    const { socketPath, host } = this.#engine.settings;
    const first = [host].flat()[0]!;
    return socketPath ?? `${first.includes(':') ? `[${first}]` : first}:${this.port}`;
  }

  /** The TCP port; 0 on a Unix socket. */
  get port(): number {
    return this.#engine.port;
  }

  /** The UDP port, if UDP is on. */
  get udpPort(): number | undefined {
    return this.#engine.udpPort;
  }

  /** Moves this server's clock forward by `seconds`. */
  advanceTime(seconds: number): void {
    this.#engine.clock.advance(seconds);
  }

  async start(): Promise<void> {
    this.#listeners = await listen(this.#engine);
    if (this.#engine.settings.idleTimeout > 0) this.#watchIdlePeers();
  }

  /** Frees the ports, connections and memory. It is final, and may be called again. */
  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    await Promise.all(this.#listeners.splice(0).map((listener) => listener.close()));
    this.#markClosed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #watchIdlePeers(): void {
    this.#engine.store.tick();
    for (const peer of this.#engine.peers) peer.closeIfIdle();
    this.#idleTimer = setTimeout(() => this.#watchIdlePeers(), IDLE_CHECK_MS);
  }
}

/** Starts a server, by default on a free port of 127.0.0.1 with UDP off. */
export async function startServer(options: ServerOptions = {}): Promise<MemcachedServer> {
  const server = new MemcachedServer(options);
  await server.start();
  return server;
}
