import type { Command } from '../commands/command.js';
import type { MemcachedError } from '../errors.js';
import type { Terms } from '../request.js';
import type { ServerNode } from '../server-node.js';
import { Gathering } from './gathering.js';

/** Runs a command on each server, and gives the results by address. Every command is built before any is sent. */
export function onEveryServer<T>(
  nodes: readonly ServerNode[],
  terms: Terms,
  build: (position: number) => Command,
): Promise<Map<string, T>> {
  const commands = nodes.map((_, position) => build(position));
  return Promise.allSettled(nodes.map((node, position) => node.run<T>(commands[position]!, terms))).then(
    (outcomes) => {
      const gathering = new Gathering();
      const results = new Map<string, T>();
      outcomes.forEach((outcome, position) => {
        const { address } = nodes[position]!;
        if (outcome.status === 'fulfilled') results.set(address, outcome.value);
        else gathering.failures.set(address, outcome.reason as MemcachedError);
      });
      return gathering.conclude(results, nodes.length, 'servers');
    },
  );
}
