// `setMany` and `deleteMany`: one command for each key, all in their lanes before the call returns,
// so that later calls on those keys come after them.

import type { Command } from '../commands/command.js';
import type { MemcachedError } from '../model/errors.js';
import { Request, type Terms } from '../request.js';
import type { ServerNode } from '../node/server-node.js';
import type { Dispatcher } from './dispatcher.js';
import { Gathering } from './gathering.js';

/** Resolves to the number of commands that answered `true`. */
export async function writeAll(
  dispatcher: Dispatcher,
  writes: readonly (readonly [callerKey: string, command: Command])[],
  terms: Terms,
): Promise<number> {
  const { fleet } = dispatcher;
  const gathering = new Gathering();
  let applied = 0;
  const onResult = (wasApplied: boolean): void => {
    if (wasApplied) applied++;
    gathering.endPart();
  };
  const onError = (error: MemcachedError): void => {
    gathering.failures.set(error.key!, error);
    gathering.endPart();
  };

  const byNode = new Map<ServerNode, [Request, number][]>();
  for (const [callerKey, command] of writes) {
    const request = new Request(command, callerKey, terms, onResult, onError);
    gathering.beginPart();
    if (!dispatcher.prepare(request)) continue;
    const hash = fleet.hash(command.key);
    const node = fleet.nodeAt(hash);
    const parts = byNode.get(node);
    if (parts === undefined) byNode.set(node, [[request, hash]]);
    else parts.push([request, hash]);
  }
  for (const [node, parts] of byNode) node.submitAll(parts);
  gathering.endPart();
  await gathering.finished;
  return gathering.failures.size === 0 ? applied : gathering.conclude(applied, new Map(writes).size, 'keys');
}
