// `getMany` and `getsMany`: splits the keys by server, and collects the hits from TCP and UDP alike.

import type { ValueView } from '../../shared/text/reply-parser.js';
import { describeDecodeError, GetBatch } from '../commands/reads.js';
import { failure, invalidArgument, type MemcachedError } from '../errors.js';
import { Request, type Terms } from '../request.js';
import type { ServerNode } from '../server-node.js';
import { UdpRead } from '../udp/udp-read.js';
import type { Decode } from '../values/codec.js';
import { checkedIterable } from './arguments.js';
import type { Dispatcher } from './dispatcher.js';
import { Gathering } from './gathering.js';
import type { CallKind } from './kinds.js';

/** Few enough that the server answers the first keys while later ones are still being written. */
const KEYS_PER_LINE = 100;
/** Holds a key's place in the result, which keeps the caller's order and spots repeats. */
const NO_HIT = Symbol('no hit');

/** Keys that go to the same server, and over TCP to the same lane. */
interface Group {
  readonly hash: number;
  readonly keys: string[];
  readonly callerKeys: string[];
}

export class BulkRead {
  readonly #dispatcher: Dispatcher;
  readonly #kind: CallKind;
  readonly #verb: 'get' | 'gets';
  readonly #decode: Decode;
  readonly #terms: Terms;
  readonly #results = new Map<string, unknown>();
  readonly #gathering = new Gathering();

  constructor(dispatcher: Dispatcher, kind: CallKind, verb: 'get' | 'gets', terms: Terms) {
    this.#dispatcher = dispatcher;
    this.#kind = kind;
    this.#verb = verb;
    this.#decode = verb === 'get' ? dispatcher.values.decodeValue : dispatcher.values.decodeEntry;
    this.#terms = terms;
  }

  /** Every key is checked before any is sent; a bad one throws. */
  run(callerKeys: Iterable<string>, transport: 'tcp' | 'udp' = 'tcp'): Promise<Map<string, unknown>> {
    const dispatcher = this.#dispatcher;
    if (transport === 'udp') for (const node of dispatcher.fleet.nodes) this.#checkUdp(node);
    const all: Group = { hash: 0, keys: [], callerKeys: [] };
    for (const callerKey of checkedIterable('keys', callerKeys)) {
      const key = dispatcher.keys.toWire(callerKey);
      if (this.#results.size < this.#results.set(callerKey, NO_HIT).size) addKey(all, key, callerKey);
    }
    return dispatcher
      .whenRoutable(this.#terms, (terms) => this.#read(all, transport, terms))
      .then(
        () => this.#conclude(),
        (error: MemcachedError) => (this.#fail(all.callerKeys, error), this.#conclude()),
      );
  }

  #read({ keys, callerKeys }: Group, transport: 'tcp' | 'udp', terms: Terms): Promise<void> {
    const { fleet } = this.#dispatcher;
    const byNode = new Map<ServerNode, Group[]>();
    keys.forEach((key, index) => {
      const hash = fleet.hash(key);
      const node = fleet.nodeAt(hash);
      let groups = byNode.get(node);
      if (groups === undefined) byNode.set(node, (groups = []));
      addKey(
        (groups[transport === 'udp' ? 0 : node.laneIndex(hash)] ??= { hash, keys: [], callerKeys: [] }),
        key,
        callerKeys[index]!,
      );
    });
    for (const [node, groups] of byNode) {
      if (transport === 'udp') this.#readOverUdp(node, groups[0]!, terms);
      else this.#readOverTcp(node, groups, terms);
    }
    this.#gathering.endPart();
    return this.#gathering.finished;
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

  #readOverTcp(node: ServerNode, groups: readonly Group[], terms: Terms): void {
    const parts: [Request, number][] = [];
    // `forEach` skips the lanes that got no key.
    groups.forEach((group) => {
      for (let start = 0; start < group.keys.length; start += KEYS_PER_LINE) {
        const callerKeys = group.callerKeys.slice(start, start + KEYS_PER_LINE);
        const keys = group.keys.slice(start, start + KEYS_PER_LINE);
        const batch = new GetBatch(this.#verb, keys, (index, value) =>
          this.#hit(node, callerKeys[index]!, value),
        );
        const onError = (error: MemcachedError): void => {
          this.#fail(callerKeys, error);
          this.#gathering.endPart();
        };
        this.#gathering.beginPart();
        parts.push([new Request(batch, undefined, terms, this.#gathering.endPart, onError), group.hash]);
      }
    });
    node.submitAll(parts);
  }

  #readOverUdp(node: ServerNode, { keys, callerKeys }: Group, terms: Terms): void {
    const server = node.address;
    const refusal = node.refusal(0);
    if (refusal)
      return this.#fail(callerKeys, failure(refusal[0], refusal[1], { server, cause: refusal[2] }));
    this.#gathering.beginPart();
    node.udp.submit(
      new UdpRead(keys, callerKeys, terms, this.#dispatcher.settings.udp.onLoss !== 'miss', {
        onHit: (callerKey, value) => this.#hit(node, callerKey, value),
        onFallBack: (wanted, timeoutMs) => {
          const group = {
            hash: 0,
            keys: wanted.map(({ key }) => key),
            callerKeys: wanted.map(({ callerKey }) => callerKey),
          };
          this.#readOverTcp(node, [group], { ...terms, timeoutMs });
        },
        onFailed: (wanted, code, reason, cause) =>
          this.#fail(
            wanted.map(({ callerKey }) => callerKey),
            failure(code, reason, { server, cause }),
          ),
        onFinished: this.#gathering.endPart,
      }),
    );
  }

  #hit(node: ServerNode, key: string, stored: ValueView): void {
    try {
      const value = this.#decode(stored);
      if (value instanceof Promise) this.#hitLater(node, key, value);
      else this.#results.set(key, value);
    } catch (cause) {
      this.#failToDecode(node, key, cause);
    }
  }

  #hitLater(node: ServerNode, key: string, decoding: Promise<unknown>): void {
    this.#gathering.beginPart();
    void decoding
      .then(
        (value) => this.#results.set(key, value),
        (cause) => this.#failToDecode(node, key, cause),
      )
      .then(this.#gathering.endPart);
  }

  #failToDecode({ address, tally }: ServerNode, key: string, cause: unknown): void {
    tally.errors++;
    this.#fail([key], failure('DECODE', describeDecodeError(cause), { server: address, key, cause }));
  }

  #fail(callerKeys: readonly string[], error: MemcachedError): void {
    const { failures } = this.#gathering;
    for (const key of callerKeys)
      if (this.#results.get(key) === NO_HIT && !failures.has(key)) failures.set(key, error);
  }

  #conclude(): Map<string, unknown> {
    const results = this.#results;
    const total = results.size;
    results.forEach((value, key) => {
      if (value === NO_HIT) results.delete(key);
      // It was still being decoded when its connection failed.
      else if (this.#gathering.failures.size > 0) this.#gathering.failures.delete(key);
    });
    try {
      return this.#gathering.conclude(results, total, 'keys');
    } catch (error) {
      if (this.#dispatcher.excuse(error as MemcachedError, this.#kind, this.#terms)) return results;
      throw error;
    }
  }
}

function addKey(group: Group, key: string, callerKey: string): void {
  group.keys.push(key);
  group.callerKeys.push(callerKey);
}
