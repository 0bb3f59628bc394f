// The servers of a client, and which of them a key goes to.

import { isDeepStrictEqual } from 'node:util';
import type { Request } from '../request.js';
import { ServerNode } from '../node/server-node.js';
import type { Settings } from '../model/settings.js';
import type { Notify } from '../node/health.js';
import type { Endpoint } from '../model/endpoints.js';
import { hashKey } from './key-hash.js';
import { Ring } from './ring.js';

export class Fleet {
  /** In the order in which they were given. */
  nodes: readonly ServerNode[] = [];
  readonly #settings: Settings;
  readonly #notify: Notify;
  /** Off the ring, and finishing their work. */
  readonly #leaving = new Set<ServerNode>();
  #endpoints: readonly Endpoint[] = [];
  #ring!: Ring;
  #hasChoice = false;

  constructor(endpoints: readonly Endpoint[], settings: Settings, notify: Notify) {
    this.#settings = settings;
    this.#notify = notify;
    this.change(endpoints);
  }

  /** Decides a key's server, and its connection there. It costs nothing where there is one of each. */
  hash(wireKey: string): number {
    return this.#hasChoice ? hashKey(wireKey) : 0;
  }

  /** The index in `nodes` of the server for a hash. */
  indexAt(hash: number): number {
    const { nodes } = this;
    if (nodes.length === 1) return 0;
    const owner = this.#ring.ownerOf(hash);
    return this.#settings.failover && nodes[owner]!.isDown ? this.#standInFor(hash) : owner;
  }

  nodeAt(hash: number): ServerNode {
    return this.nodes[this.indexAt(hash)]!;
  }

  submit(request: Request, routeKey: string): void {
    const hash = this.hash(routeKey);
    this.nodeAt(hash).submit(request, hash);
  }

  /** A server that stays, or comes back while leaving, keeps its connections. */
  change(endpoints: readonly Endpoint[]): void {
    if (isDeepStrictEqual(endpoints, this.#endpoints)) return;
    const before = this.nodes;
    const known = [...before, ...this.#leaving];
    this.#endpoints = endpoints;
    this.#ring = new Ring(endpoints, this.#settings.hashing);
    this.nodes = endpoints.map(
      (endpoint) =>
        known.find((node) => node.serves(endpoint)) ?? new ServerNode(endpoint, this.#settings, this.#notify),
    );
    this.#hasChoice = endpoints.length > 1 || this.#settings.pool.max > 1;
    for (const node of this.nodes) this.#leaving.delete(node);
    for (const node of before) if (!this.nodes.includes(node)) void this.#retire(node);
    if (before.length > 0)
      this.#notify(
        'servers',
        endpoints.map(({ address }) => address),
      );
  }

  async finishWork(): Promise<void> {
    await Promise.all([...this.nodes, ...this.#leaving].map((node) => node.finishWork()));
  }

  async close(): Promise<void> {
    await Promise.all([...this.nodes, ...this.#leaving].map((node) => node.close()));
  }

  #standInFor(hash: number): number {
    return this.#ring.usableOwnerOf(hash, (index) => !this.nodes[index]!.isDown);
  }

  async #retire(node: ServerNode): Promise<void> {
    this.#leaving.add(node);
    do await node.finishWork();
    while (this.#leaving.has(node) && node.isBusy);
    if (this.#leaving.delete(node)) await node.close();
  }
}
