import { type Command, plain } from '../commands/command.js';
import { ownTerms, Request, requestResult, type Terms } from '../request.js';
import type { Lane } from '../node/lane.js';

/**
 * Runs a command after everything that is on any lane now, and before everything pushed later.
 * Each other lane gets a marker, whose answer shows that the lane has come that far, and then a
 * held gate, which keeps it waiting until the command has been answered.
 */
export async function runAcrossLanes<T>(
  command: Command,
  terms: Terms,
  submit: (request: Request) => void,
  otherLanes: readonly Lane[],
): Promise<T> {
  const own = ownTerms(terms.timeoutMs);
  const markers = otherLanes.map((lane) =>
    requestResult(plain({ kind: 'ping' }), own, (marker) => lane.push(marker)),
  );
  const gates = otherLanes.map((lane) => {
    const gate = new Request(plain({ kind: 'ping' }), undefined, own, ignore, ignore);
    gate.isHeld = true;
    lane.push(gate);
    return gate;
  });
  try {
    return await requestResult(command, { ...terms, noreply: false }, (request) => {
      request.isHeld = true;
      submit(request);
      void Promise.allSettled(markers).then(() => request.ready());
    });
  } finally {
    for (const gate of gates) gate.resolve(undefined);
  }
}

function ignore(): void {}
