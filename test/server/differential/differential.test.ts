// The bundled server and real memcached get the same bytes, and must answer with the same bytes.

import { expect, it } from 'vitest';
import { bundled, range, real } from '../../support/fixtures.js';
import { describeWith } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { expectSameCounters, expectSameReplies } from './compare.js';
import { textCommand, TOO_LONG_KEY, VALUE_KEYS } from './text-commands.js';

const SEED = Number(process.env.SEED ?? 1);
const BATCH = Number(process.env.BATCH ?? 100);

async function casTokens(servers) {
  const reply = await expectSameReplies(servers, [`gets ${VALUE_KEYS.join(' ')}\r\n`]);
  return new Map([...reply.matchAll(/VALUE ([^ ]+) \d+ \d+ (\d+)\r\n/g)].map(([, key, cas]) => [key, cas]));
}

describeWith('memcached', 'beside memcached', () => {
  it.each([
    [24_000, {}, []],
    [
      3000,
      { cas: false, flushAll: false, maxItemBytes: 1024, maxChunkBytes: 1024 },
      ['-C', '-F', '-I', '1k', '-o', 'slab_chunk_max=1024'],
    ],
  ])('answers %i random classic commands alike, with %j', async (count, options, args) => {
    const servers = [await bundled(options), await real({ args })];
    const random = seeded(SEED);
    for (let sent = 0; sent < count; sent += BATCH) {
      const tokens = await casTokens(servers);
      const commands = range(BATCH).map(() => textCommand(random, tokens));
      await expectSameReplies(
        servers,
        commands,
        range(random.below(12)).map(() => random.below(1e7)),
      );
    }
    await expectSameCounters(servers);
  });

  it.each([
    [
      'a key that is too long',
      `get a ${TOO_LONG_KEY}\r\nget a\r\n`,
      'CLIENT_ERROR bad command line format\r\nEND\r\n',
    ],
    ['an HTTP request', 'POST / HTTP/1.1\r\nget a\r\n', ''],
    ['a line without an end', `set ${'x'.repeat(100_000)}\r\nget a\r\n`, ''],
    ['a very long get', `get${' some-absent-key'.repeat(100_000)}\r\n`, 'END\r\n'],
    ['a length that will never arrive', 'set a 0 0 2000000000\r\nget a\r\n', ''],
  ])('answers %s alike', async (_, commands, expected) => {
    expect(await expectSameReplies([await bundled(), await real()], [commands])).toBe(expected);
  });

  it('draws the item limit at the same byte', async () => {
    const commands = range(12).flatMap((i) =>
      [0, 1].map(
        (flags) =>
          `set a ${flags} 0 ${1_048_508 + i}\r\n${'x'.repeat(1_048_508 + i)}\r\nappend a 0 0 1\r\nx\r\n`,
      ),
    );
    const reply = await expectSameReplies([await bundled(), await real()], commands);
    expect(reply).toMatch(/^STORED.*too large/s);
  });
});
