// A reply that comes in many parts, on a connection of its own, at the pace of whoever takes them.

import type { Problem } from '../model/errors.js';
import type { Operation } from '../model/operations.js';
import { ownExchange, Spoiled } from '../protocol/protocol.js';
import { Alarm } from '../support/alarm.js';
import { now } from '../support/timers.js';
import type { Connection } from './connection.js';

/**
 * Yields the parts, those of one read at a time, and returns the result. The socket isn't read meanwhile.
 * `timeoutMs` limits the wait for the first part, and `silenceMs` each later one. Throws `Spoiled`.
 */
export async function* stream<Part>(
  connection: Connection,
  operation: Operation,
  timeoutMs: number,
  silenceMs = timeoutMs,
): AsyncGenerator<Part[], unknown> {
  const parts: Part[] = [];
  let end: { result?: unknown; problem?: Problem } | undefined;
  let patienceMs = timeoutMs;
  let wake = (): void => undefined;
  const finish = (outcome: typeof end): void => ((end = outcome), wake());
  const alarm = new Alarm(() =>
    connection.drop({ code: 'TIMEOUT', reason: `no answer within ${patienceMs} ms` }),
  );
  alarm.keepProcessAlive(true);
  const exchange = ownExchange(
    operation,
    (result) => finish({ result }),
    (problem) => finish({ problem }),
  );
  const onPart = (part: unknown): void => {
    patienceMs = silenceMs;
    if (parts.push(part as Part) === 1) connection.pause(true);
    wake();
  };
  void connection.opening.then(() => connection.send({ ...exchange, onPart }));
  for (;;) {
    if (parts.length === 0 && end === undefined) {
      connection.pause(false);
      alarm.ringBy(now() + patienceMs);
      await new Promise<void>((resolve) => (wake = resolve));
      alarm.cancel();
    }
    if (parts.length > 0) yield parts.splice(0);
    else if (end?.problem) throw new Spoiled(end.problem);
    else return end?.result;
  }
}
