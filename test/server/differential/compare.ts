import { setImmediate } from 'node:timers/promises';
import { expect } from 'vitest';
import { cutAt } from '../../support/random.js';
import { rawConnection } from '../../support/wire.js';

/** Sends the commands on a new connection, cut at `offsets`, and gives all that comes back. */
export async function converse(server, commands, offsets = []) {
  const raw = await rawConnection(server);
  for (const piece of cutAt(Buffer.from(commands.join(''), 'latin1'), offsets)) {
    raw.send(piece);
    await setImmediate();
  }
  raw.socket.end();
  return raw.readToClose();
}

/** Fails at the first byte in which the replies differ. Even cas values and the version are the same. */
export async function expectSameReplies(servers, commands, offsets, normalise = (reply) => reply) {
  const [ours, theirs] = (
    await Promise.all(servers.map((server) => converse(server, commands, offsets)))
  ).map(normalise);
  if (ours === theirs) return ours;
  let at = 0;
  while (ours[at] === theirs[at]) at++;
  const around = (reply) => JSON.stringify(reply.slice(Math.max(at - 120, 0), at + 80));
  const sent = commands.map((command) => JSON.stringify(command.slice(0, 70))).join('\n');
  expect.fail(`ours:   ${around(ours)}\ntheirs: ${around(theirs)}\nafter:\n${sent}`);
}

const COMPARED_STATS =
  `cmd_get cmd_set cmd_touch cmd_flush get_hits get_misses delete_hits delete_misses incr_hits incr_misses
  decr_hits decr_misses cas_hits cas_misses cas_badval touch_hits touch_misses`.split(/\s+/);

export async function expectSameCounters(servers, except) {
  const [ours, theirs] = await Promise.all(
    servers.map(async (server) => (await rawConnection(server)).stats()),
  );
  const pick = (stats) =>
    Object.fromEntries(
      COMPARED_STATS.filter((name) => !except.includes(name)).map((name) => [name, stats[name]]),
    );
  expect(pick(ours)).toEqual(pick(theirs));
}
