// Which requests may be sent again after their connection was lost.

import { touchesAny } from '../commands/command.js';
import type { Request } from '../request.js';
import type { Loss } from '../model/errors.js';

/** Trying again can only get the same answer. */
export function isFinal({ code }: Loss): boolean {
  return code === 'AUTH' || code === 'PROTOCOL' || code === 'CLOSED';
}

/**
 * Any of the unanswered requests may have been carried out. One is safe to repeat if:
 *
 * - it is a read, or a write that can be applied twice and whose first copy can't arrive later still;
 * - and no later write to its key was sent, since that may now have come before it.
 */
export function selectRepeatable(unanswered: readonly Request[], loss: Loss): Set<Request> {
  const repeatable = new Set<Request>();
  if (isFinal(loss)) return repeatable;
  if (loss.changedNothing) return new Set(unanswered);
  const writtenLater = new Set<string>();
  for (const request of unanswered.toReversed()) {
    const { command } = request;
    const isHarmless = command.effect === 'read' || (command.effect === 'repeatable' && loss.isByServer);
    if (isHarmless && !touchesAny(command, writtenLater)) repeatable.add(request);
    if (command.effect === 'read') continue;
    // A write to the whole server, such as a flush, comes after every key.
    if (command.key === '') break;
    writtenLater.add(command.key);
  }
  return repeatable;
}
