import { MAX_INT32 } from '../shared/limits.js';
import { anInteger, aNumber, describeValue, oneOf } from '../shared/option-rules.js';
import { checked } from './model/arguments.js';
import type { Dispatcher } from './calls/dispatcher.js';
import { type CallKind, Calls } from './calls/kinds.js';
import { type Command, plain } from './commands/command.js';
import type { Tuning } from './model/operations.js';
import { invalidArgument } from './model/errors.js';
import { parseServers } from './model/endpoints.js';
import type { ServerNode } from './node/server-node.js';
import type { Admin, WriteOptions } from './model/types.js';

const aPercentage = anInteger(0, 100);
const aFactor = aNumber(0, 1e6);

/** Throws if the address is not one of the client's servers. */
export function createAdmin(dispatcher: Dispatcher, address: string): Admin {
  const wanted = parseServers([address])[0]!.address;
  const findNode = (): ServerNode => {
    const { nodes } = dispatcher.fleet;
    const node = nodes.find((each) => each.address === wanted);
    if (node !== undefined) return node;
    throw invalidArgument(
      `${describeValue(wanted)} is not one of the servers: ${nodes.map((each) => each.address).join(', ')}`,
    );
  };
  findNode();
  const run = <T>(kind: CallKind, options: WriteOptions | undefined, build: () => Command): Promise<T> =>
    dispatcher.onMany(kind, options, (terms) => findNode().run(build(), terms));

  return {
    verbosity: (level, options) =>
      run(Calls.verbosity, options, () =>
        order('verbosity', checked('level', level, anInteger(0, MAX_INT32))),
      ),
    slabsReassign: (source, target, options) =>
      run(Calls.slabsReassign, options, () =>
        order(
          'slabsReassign',
          checked('source', source, anInteger(-1, MAX_INT32)),
          checked('target', target, anInteger(0, MAX_INT32)),
        ),
      ),
    slabsAutomove: (mode, options) =>
      run(Calls.slabsAutomove, options, () => order('slabsAutomove', checked('mode', mode, oneOf(0, 1, 2)))),
    lruTune: (tuning, options) =>
      run(Calls.lruTune, options, () =>
        order(
          'lruTune',
          checked('hotPercent', tuning?.hotPercent, aPercentage),
          checked('warmPercent', tuning.warmPercent, aPercentage),
          checked('hotMaxFactor', tuning.hotMaxFactor, aFactor),
          checked('warmMaxFactor', tuning.warmMaxFactor, aFactor),
        ),
      ),
    lruMode: (mode, options) =>
      run(Calls.lruMode, options, () => order('lruMode', checked('mode', mode, oneOf('flat', 'segmented')))),
    lruTempTtl: (seconds, options) =>
      run(Calls.lruTempTtl, options, () =>
        order('lruTempTtl', checked('seconds', seconds, anInteger(-1, MAX_INT32))),
      ),
  };
}

function order(setting: Tuning, ...values: (string | number)[]): Command {
  return plain({ kind: 'tune', setting, values });
}
