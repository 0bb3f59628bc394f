// The servers of a client, and the one answer to "which server, now?".

import type { Endpoint } from '../model/endpoints.js';
import type { Settings } from '../model/settings.js';
import type { Notify } from '../model/types.js';
import { ServerNode } from '../node/server-node.js';
import { hashKey } from './key-hash.js';
import { Ring } from './ring.js';

export class Router {
  /** In the order in which they were given. */
  nodes: readonly ServerNode[] = [];
  readonly #settings: Settings;
  readonly #notify: Notify;
  /** By identity. Those that are off the ring are finishing their work. */
  readonly #known = new Map<string, ServerNode>();
  #onRing = new Set<ServerNode>();
  #description = '';
  #ring!: Ring;
  /** The ring without the servers that are down, worked out when it is needed. */
  #standIns: ((hash: number) => number) | undefined;
  #hasChoice = false;

  constructor(endpoints: readonly Endpoint[], settings: Settings, notify: Notify) {
    this.#settings = settings;
    this.#notify = (event, ...args) => {
      if (event === 'down' || event === 'up') this.#standIns = undefined;
      notify(event, ...args);
    };
    this.change(endpoints);
  }

  /** Decides a key's server, and its connection there. It costs nothing where there is one of each. */
  hash(wireKey: string): number {
    return this.#hasChoice ? hashKey(wireKey) : 0;
  }

  nodeAt(hash: number): ServerNode {
    const { nodes } = this;
    const owner = nodes[nodes.length === 1 ? 0 : this.#ring.ownerOf(hash)]!;
    if (!this.#settings.failover || !owner.isDown) return owner;
    this.#standIns ??= this.#ring.without((index) => nodes[index]!.isDown);
    return nodes[this.#standIns(hash)]!;
  }

  /** A server that stays, or comes back while leaving, keeps its connections. */
  change(endpoints: readonly Endpoint[]): void {
    const description = JSON.stringify(endpoints);
    if (description === this.#description) return;
    const before = this.nodes;
    this.#description = description;
    this.#ring = new Ring(endpoints, this.#settings.hashing);
    this.#standIns = undefined;
    this.nodes = endpoints.map((endpoint) => this.#nodeFor(endpoint));
    this.#onRing = new Set(this.nodes);
    this.#hasChoice = endpoints.length > 1 || this.#settings.pool.max > 1;
    for (const node of before) if (!this.#onRing.has(node)) void this.#retire(node);
    const addresses = endpoints.map(({ address }) => address);
    if (before.length > 0) this.#notify('servers', addresses);
  }

  async finishWork(): Promise<void> {
    await Promise.all(Array.from(this.#known.values(), (node) => node.finishWork()));
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.#known.values(), (node) => node.close()));
  }

  #nodeFor(endpoint: Endpoint): ServerNode {
    const identity = identityOf(endpoint);
    if (!this.#known.has(identity))
      this.#known.set(identity, new ServerNode(endpoint, this.#settings, this.#notify));
    return this.#known.get(identity)!;
  }

  async #retire(node: ServerNode): Promise<void> {
    do await node.finishWork();
    while (!this.#onRing.has(node) && node.isBusy);
    const identity = identityOf(node.endpoint);
    if (this.#onRing.has(node) || this.#known.get(identity) !== node) return;
    this.#known.delete(identity);
    await node.close();
  }
}

/** The same server, reached in the same way. Its place on the ring may differ. */
function identityOf(endpoint: Endpoint): string {
  return JSON.stringify({ ...endpoint, weight: 0, ringName: '' });
}
