import type { ServerNode } from '../node/server-node.js';
import type { Ring } from './ring.js';

/** A ring with its servers. */
export class Fleet {
  readonly nodes: readonly ServerNode[];
  readonly #ring: Ring;
  /** The ring without the servers that are down, worked out when it is needed. */
  #upOwnerOf: ((hash: number) => number) | undefined;

  constructor(ring: Ring, nodes: readonly ServerNode[]) {
    this.#ring = ring;
    this.nodes = nodes;
  }

  ownerOf(hash: number): ServerNode {
    return this.nodes[this.nodes.length === 1 ? 0 : this.#ring.ownerOf(hash)]!;
  }

  /** The first server from the owner onwards that is up, or the owner if none is. */
  upOwnerOf(hash: number): ServerNode {
    this.#upOwnerOf ??= this.#ring.without((index) => this.nodes[index]!.isDown);
    return this.nodes[this.#upOwnerOf(hash)]!;
  }

  noteHealth(): void {
    this.#upOwnerOf = undefined;
  }
}
