// `getMany` and `getsMany`: splits the keys by server, and collects the hits from TCP and UDP alike.

import type { StoredValue } from '../model/operations.js';
import { GetBatch, undecodable } from '../commands/reads.js';
import { failure, invalidArgument, type MemcachedError, type Problem } from '../model/errors.js';
import { Request, type Terms } from '../request.js';
import type { ServerNode } from '../node/server-node.js';
import { UdpRead } from '../node/udp/udp-read.js';
import type { Decode } from '../values/codec.js';
import type { Demand } from '../values/compression.js';
import { checkedIterable } from '../model/arguments.js';
import type { Dispatcher } from './dispatcher.js';
import { Gathering } from './gathering.js';
import type { CallKind } from './kinds.js';

/** Few enough that the server answers the first keys while later ones are still being written. */
const KEYS_PER_LINE = 100;
/** Up to this many keys, fetching a repeated one twice costs less than looking for repeats. */
const MAX_KEYS_WITH_REPEATS = 256;
const STILL_WANTED: Demand = { isSettled: false };

/** Keys that go to the same server, and over TCP to the same lane. */
interface Group {
  readonly hash: number;
  readonly keys: string[];
  /** Where each key stands among the caller's. */
  readonly positions: number[];
}

export class BulkRead {
  readonly #dispatcher: Dispatcher;
  readonly #kind: CallKind;
  readonly #verb: 'get' | 'gets';
  readonly #decode: Decode;
  readonly #callerKeys: readonly string[];
  /** By position; `undefined` until there is a hit. */
  readonly #values: unknown[];
  readonly #gathering = new Gathering();

  constructor(dispatcher: Dispatcher, kind: CallKind, verb: 'get' | 'gets', keys: Iterable<string>) {
    const all = [...checkedIterable('keys', keys)];
    this.#dispatcher = dispatcher;
    this.#kind = kind;
    this.#verb = verb;
    this.#decode = verb === 'get' ? dispatcher.values.decodeValue : dispatcher.values.decodeEntry;
    this.#callerKeys = all.length > MAX_KEYS_WITH_REPEATS ? [...new Set(all)] : all;
    this.#values = new Array<unknown>(this.#callerKeys.length);
  }

  /** Every key is checked before any is sent; a bad one throws. */
  run(terms: Terms, transport: 'tcp' | 'udp' = 'tcp'): Promise<Map<string, unknown>> {
    const dispatcher = this.#dispatcher;
    if (transport === 'udp') for (const node of dispatcher.fleet.nodes) this.#checkUdp(node);
    const keys = this.#callerKeys.map((key) => dispatcher.keys.toWire(key));
    return dispatcher
      .whenRoutable(terms, (left) => this.#read(keys, transport, left))
      .then(
        () => this.#conclude(terms),
        (error: MemcachedError) => {
          this.#fail(keys.keys(), error);
          return this.#conclude(terms);
        },
      );
  }

  #checkUdp({ endpoint, address }: ServerNode): void {
    const { tls, auth } = this.#dispatcher.settings;
    if (tls || auth || endpoint.isSecure || endpoint.auth) {
      throw invalidArgument(
        "transport 'udp' can't be used with TLS or credentials: keys and values would travel in the clear",
      );
    }
    if (endpoint.host === undefined)
      throw invalidArgument(`transport 'udp' can't reach the Unix socket ${address}`);
  }

  #read(keys: readonly string[], transport: 'tcp' | 'udp', terms: Terms): Promise<void> {
    const { fleet } = this.#dispatcher;
    // By server, then by lane. Both arrays have holes, which `forEach` skips.
    const groups: Group[][] = [];
    for (let position = 0; position < keys.length; position++) {
      const hash = fleet.hash(keys[position]!);
      const server = fleet.indexAt(hash);
      const lane = transport === 'udp' ? 0 : fleet.nodes[server]!.laneIndex(hash);
      const group = ((groups[server] ??= [])[lane] ??= { hash, keys: [], positions: [] });
      group.keys.push(keys[position]!);
      group.positions.push(position);
    }
    groups.forEach((lanes, server) => {
      if (transport === 'udp') this.#readOverUdp(fleet.nodes[server]!, lanes[0]!, terms);
      else this.#readOverTcp(fleet.nodes[server]!, lanes, terms);
    });
    this.#gathering.endPart();
    return this.#gathering.finished;
  }

  #readOverTcp(node: ServerNode, groups: readonly Group[], terms: Terms): void {
    const parts: [Request, number][] = [];
    groups.forEach(({ hash, keys, positions }) => {
      for (let start = 0; start < keys.length; start += KEYS_PER_LINE) {
        const end = start + KEYS_PER_LINE;
        const batch = new GetBatch(
          this.#verb,
          keys.slice(start, end),
          (index, value, call) => this.#hit(node, positions[start + index]!, value, call),
          (index, problem) =>
            this.#fail([positions[start + index]!], failure(problem, { server: node.address })),
        );
        const onError = (error: MemcachedError): void => {
          this.#fail(positions.slice(start, end), error);
          this.#gathering.endPart();
        };
        this.#gathering.beginPart();
        parts.push([new Request(batch, undefined, terms, this.#gathering.endPart, onError), hash]);
      }
    });
    node.submitAll(parts);
  }

  #readOverUdp(node: ServerNode, { keys, positions }: Group, terms: Terms): void {
    const gathering = this.#gathering;
    const fail = (failed: readonly number[], problem: Problem): void =>
      this.#fail(failed, failure(problem, { server: node.address }));
    const refusal = node.refusal();
    if (refusal) return fail(positions, refusal);
    gathering.beginPart();
    node.udp.submit(
      new UdpRead(keys, positions, terms, this.#dispatcher.settings.udp.onLoss !== 'miss', {
        onHit: (position, value) => gathering.include(this.#hit(node, position, value, STILL_WANTED)),
        onFallBack: (wanted, left) => {
          const group = {
            hash: 0,
            keys: wanted.map(({ key }) => key),
            positions: wanted.map(({ position }) => position),
          };
          this.#readOverTcp(node, [group], left);
        },
        onFailed: (wanted, problem) =>
          fail(
            wanted.map(({ position }) => position),
            problem,
          ),
        onFinished: gathering.endPart,
      }),
    );
  }

  /** Gives a promise while the value is inflated in the background. */
  #hit(node: ServerNode, position: number, stored: StoredValue, call: Demand): Promise<unknown> | undefined {
    try {
      const value = this.#decode(stored, call);
      if (value instanceof Promise) return this.#hitLater(node, position, value, call);
      this.#values[position] = value;
    } catch (cause) {
      this.#failToDecode(node, position, cause);
    }
    return undefined;
  }

  #hitLater(node: ServerNode, position: number, decoding: Promise<unknown>, call: Demand): Promise<unknown> {
    return decoding.then(
      (value) => (this.#values[position] = value),
      (cause) => call.isSettled || this.#failToDecode(node, position, cause),
    );
  }

  #failToDecode({ address, tally }: ServerNode, position: number, cause: unknown): void {
    tally.errors++;
    this.#fail([position], failure(undecodable(cause), { server: address, key: this.#callerKeys[position] }));
  }

  #fail(positions: Iterable<number>, error: MemcachedError): void {
    for (const position of positions) this.#gathering.failures.set(this.#callerKeys[position]!, error);
  }

  #conclude(terms: Terms): Map<string, unknown> {
    const results = new Map<string, unknown>();
    this.#callerKeys.forEach((key, position) => {
      if (this.#values[position] !== undefined) results.set(key, this.#values[position]);
    });
    const { failures } = this.#gathering;
    if (failures.size === 0) return results;
    // A line can fail after some of its values have come.
    for (const key of results.keys()) failures.delete(key);
    try {
      return this.#gathering.conclude(results, new Set(this.#callerKeys).size, 'keys');
    } catch (error) {
      if (this.#dispatcher.excuse(error as MemcachedError, this.#kind, terms)) return results;
      throw error;
    }
  }
}
