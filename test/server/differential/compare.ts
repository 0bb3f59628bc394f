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

/** Fails at the first byte in which the replies differ. `commands` may be a function of the server's position. */
export async function expectSameReplies(servers, commands, offsets, normalise = (reply) => reply) {
  const commandsFor = typeof commands === 'function' ? commands : () => commands;
  const [ours, theirs] = (
    await Promise.all(servers.map((server, i) => converse(server, commandsFor(i), offsets)))
  ).map(normalise);
  if (ours === theirs) return ours;
  let at = 0;
  while (ours[at] === theirs[at]) at++;
  const around = (reply) => JSON.stringify(reply.slice(Math.max(at - 120, 0), at + 80));
  const sent = commandsFor(0)
    .map((command) => JSON.stringify(command.slice(0, 70)))
    .join('\n');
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

/** memcached 1.6.45 uses up cas values where 1.6.18 doesn't. Those that a client chose are large, and stay. */
export function withoutCas(reply) {
  if (reply[0] !== '\x81')
    return reply.replace(
      /(?<=(?:^|\n)(?:VALUE [^ ]+ \d+ \d+ |(?:HD|VA|ME) .*\bc(?:as=)?))[1-9]\d{0,8}\b/g,
      'N',
    );
  const bytes = Buffer.from(reply, 'latin1');
  for (let at = 0; at < bytes.length; at += 24 + bytes.readUInt32BE(at + 8)) bytes.fill(0, at + 16, at + 24);
  return bytes.toString('latin1');
}
