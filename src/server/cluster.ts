import { anInteger, findProblem } from '../shared/option-rules.js';
import type { ServerOptions } from './options.js';
import { type MemcachedServer, startServer } from './server.js';

/** Several independent servers, handled as one. */
export interface MemcachedCluster extends AsyncDisposable {
  readonly servers: MemcachedServer[];
  /** What to give a client. */
  readonly addresses: string[];
  /** Moves every server's clock forward by `seconds`. */
  advanceTime(seconds: number): void;
  /** Closes every server. */
  close(): Promise<void>;
}

/** Starts `count` servers with the same options. A `port` or `udp` number is the first of consecutive ones. */
export async function startCluster(count: number, options: ServerOptions = {}): Promise<MemcachedCluster> {
  const problem = findProblem('count', count, anInteger(1, 1000));
  if (problem !== undefined) throw new TypeError(problem);
  if (count > 1 && options.socketPath !== undefined)
    throw new TypeError("several servers can't share a socketPath");

  const servers: MemcachedServer[] = [];
  const close = async (): Promise<void> => void (await Promise.all(servers.map((server) => server.close())));
  try {
    for (let i = 0; i < count; i++) {
      servers.push(
        await startServer({ ...options, port: nthPort(options.port, i), udp: nthPort(options.udp, i) }),
      );
    }
  } catch (error) {
    await close();
    throw error;
  }
  return {
    servers,
    addresses: servers.map(({ address }) => address),
    advanceTime: (seconds) => servers.forEach((server) => server.advanceTime(seconds)),
    close,
    [Symbol.asyncDispose]: close,
  };
}

function nthPort<T>(first: T, n: number): T | number {
  return typeof first === 'number' && first > 0 ? first + n : first;
}
