// The bundled server and real memcached get the same bytes, and must answer with the same bytes.

import { expect, it } from 'vitest';
import { range, real, twin } from '../../support/fixtures.js';
import { describeWith, IS_NEW_MEMCACHED } from '../../support/programs.js';
import { seeded } from '../../support/random.js';
import { binaryCommand, LAST_PACKETS } from './binary-commands.js';
import { converse, expectSameCounters, expectSameReplies, withoutCas } from './compare.js';
import { metaCommand, normaliseTimes } from './meta-commands.js';
import { textCommand, TOO_LONG_KEY, VALUE_KEYS } from './text-commands.js';

const SEED = Number(process.env.SEED ?? 1);
const BATCH = Number(process.env.BATCH ?? 100);

const cuts = (random) => range(random.below(12)).map(() => random.below(1e7));

/** Beside 1.6.18, even the cas values are the same. */
const normalise = (reply) => normaliseTimes(IS_NEW_MEMCACHED ? withoutCas(reply) : reply);

async function casTokens(server) {
  // The flag u keeps this look from marking the items as fetched.
  const reply = await converse(
    server,
    VALUE_KEYS.map((key) => `mg ${key} u k c\r\n`),
  );
  return new Map([...reply.matchAll(/HD k([^ ]+) c(\d+)/g)].map(([, key, cas]) => [key, cas]));
}

/** Completes a last data block that is too short; memcached drops its unsent replies if the input ends in one. */
const PADDING = 'mn\r\n'.repeat(4);

const BATCHES = {
  classic: (random, tokens) =>
    range(BATCH)
      .map(() => textCommand(random, tokens))
      .concat(PADDING),
  'classic and meta': (random, tokens) =>
    range(BATCH)
      .map(() => random.pick([textCommand, metaCommand, metaCommand])(random, tokens))
      .concat(PADDING),
  binary: (random, tokens) => [
    ...range(BATCH - 1).map(() => binaryCommand(random, tokens)),
    random.pick(LAST_PACKETS),
  ],
};

// Without cas values, memcached's flush also takes what is written later in the same second.
const RESTRICTED = [
  { cas: false, flushAll: false, maxItemBytes: 1024, maxChunkBytes: 1024 },
  // Only 1.6.18 reads the size as bytes.
  ['-C', '-F', '-I', '1k', '-o', `slab_chunk_max=${IS_NEW_MEMCACHED ? 1 : 1024}`],
];

describeWith('memcached', 'beside memcached', () => {
  it.each([
    [24_000, ['classic'], {}, []],
    [24_000, ['classic and meta', 'binary'], {}, []],
    [3000, ['classic', 'binary'], ...RESTRICTED],
  ])(
    'answers %i random commands of %j alike, on the same keys, with %j',
    async (count, protocols, options, args) => {
      const servers = [await twin(options), await real({ args })];
      const random = seeded(SEED);
      // The commands use the cas value 1 as one that is out of date.
      await expectSameReplies(servers, ['set first 0 0 0\r\n\r\n']);
      for (let sent = 0; sent < count; sent += BATCH) {
        const [batch, seed] = [BATCHES[random.pick(protocols)], random.below(2 ** 30)];
        const tokens = await Promise.all(servers.map(casTokens));
        await expectSameReplies(servers, (i) => batch(seeded(seed), tokens[i]), cuts(random), normalise);
      }
      // memcached counts a refused delete or flush in text, and not in binary.
      await expectSameCounters(servers, protocols.includes('binary') ? ['delete_misses', 'cmd_flush'] : []);
    },
  );

  it.each([
    [
      'a key that is too long',
      `get a ${TOO_LONG_KEY}\r\nget a\r\n`,
      'CLIENT_ERROR bad command line format\r\nEND\r\n',
    ],
    ['an opaque that is too long', `mg a O${'o'.repeat(32)}\r\n`, 'CLIENT_ERROR opaque token too long\r\n'],
    ['an HTTP request', 'POST / HTTP/1.1\r\nget a\r\n', ''],
    ['a line without an end', `set ${'x'.repeat(100_000)}\r\nget a\r\n`, ''],
    ['a very long get', `get${' some-absent-key'.repeat(100_000)}\r\n`, 'END\r\n'],
    ['a length that will never arrive', 'set a 0 0 2000000000\r\nget a\r\n', ''],
  ])('answers %s alike', async (_, commands, expected) => {
    // 1.6.45 puts an empty line after its complaint about a get.
    const tidy = (reply) => reply.replace('format\r\n\r\n', 'format\r\n');
    expect(await expectSameReplies([await twin(), await real()], [commands], [], tidy)).toBe(expected);
  });

  it('answers a very long get with hits alike', async () => {
    const servers = [await twin(), await real()];
    const keys = range(20_000)
      .map((i) => `key:${i % 50}`)
      .join(' ');
    await expectSameReplies(
      servers,
      range(25).map((i) => `set key:${i * 2} 0 0 100\r\n${'x'.repeat(100)}\r\n`),
    );
    expect(
      (await expectSameReplies(servers, [`gets ${keys}\r\n`], [], normalise)).match(/VALUE/g),
    ).toHaveLength(10_000);
    expect(
      await expectSameReplies(servers, [`get ${keys} ${TOO_LONG_KEY}\r\n`], [], (reply) => reply.trim()),
    ).toMatch(/^CLIENT_ERROR/);
  });

  it('draws the item limit at the same byte', async () => {
    const commands = range(12).flatMap((i) =>
      [0, 1].map(
        (flags) =>
          `set a ${flags} 0 ${1_048_508 + i}\r\n${'x'.repeat(1_048_508 + i)}\r\nappend a 0 0 1\r\nx\r\n`,
      ),
    );
    const reply = await expectSameReplies([await twin(), await real()], commands);
    expect(reply).toMatch(/^STORED.*too large/s);
  });
});
