import type { Command } from '../commands/command.js';
import type { MemcachedError } from '../model/errors.js';
import type { Terms } from '../request.js';
import type { Dispatcher } from './dispatcher.js';
import { Gathering } from './gathering.js';

/** Runs a command on each server, and gives the results by address. */
export function onEveryServer<T>(
  dispatcher: Dispatcher,
  callTerms: Terms,
  build: (position: number) => Command,
): Promise<Map<string, T>> {
  return dispatcher.whenRoutable(callTerms, async (terms) => {
    const { nodes } = dispatcher.fleet;
    const commands = nodes.map((_, position) => build(position));
    const outcomes = await Promise.allSettled(
      nodes.map((node, position) => node.run<T>(commands[position]!, terms)),
    );
    const gathering = new Gathering();
    const results = new Map<string, T>();
    outcomes.forEach((outcome, position) => {
      const { address } = nodes[position]!;
      if (outcome.status === 'fulfilled') results.set(address, outcome.value);
      else gathering.failures.set(address, outcome.reason as MemcachedError);
    });
    return gathering.conclude(results, nodes.length, 'servers');
  });
}
