// Each serializer, in both directions, against the client whose format it is.

import { promisify } from 'node:util';
import Memcached from 'memcached';
import { expect, it, onTestFinished } from 'vitest';
import { serializers } from '../../src/client/index.js';
import { client, keyRange, range, real, rejection } from '../support/fixtures.js';
import { describeWith, PYTHON, run } from '../support/programs.js';
import { seeded } from '../support/random.js';

const LONG = 'compressible é '.repeat(3000);
const readAll = async (cache, keys) => Object.fromEntries(await cache.getMany(keys));
const prefixed = (prefix, values) => Object.entries(values).map(([key, value]) => [prefix + key, value]);

describeWith('memcached', 'nodeMemcached', () => {
  it('shares keys and values with the npm client, on three servers', async () => {
    const addresses = (await Promise.all(range(3).map(() => real()))).map(({ address }) => address);
    const ours = client(addresses, { serializer: serializers.nodeMemcached, hashing: 'hashring' });
    const theirs = new Memcached(addresses, { timeout: 20_000 });
    onTestFinished(() => theirs.end());
    const values = {
      text: 'é\r\nEND\r\n \\\n \\',
      json: { a: ['\n', null] },
      number: -1.5,
      bytes: Buffer.from(range(256)),
      flag: true,
    };
    for (const [key, value] of Object.entries(values)) {
      await promisify(theirs.set).call(theirs, `theirs:${key}`, value, 0);
      await ours.set(`ours:${key}`, value);
      expect([
        await ours.get(`theirs:${key}`),
        await promisify(theirs.get).call(theirs, `ours:${key}`),
      ]).toEqual([value, value]);
    }
  });

  it('raw reads any of it as bytes, and stores only text and bytes', async () => {
    const { address } = await real();
    const raw = client(address, { serializer: serializers.raw });
    await client(address).set('a', { n: 1 });
    expect(await raw.gets('a')).toMatchObject({ value: Buffer.from('{"n":1}'), flags: 2 });
    expect((await rejection(raw.set('a', 1))).code).toBe('INVALID_ARGUMENT');
    expect([await raw.incr('n', 1, { initial: 7 }), await raw.get('n')]).toEqual([7, Buffer.from('7')]);
  });
});

describeWith(['memcached', 'python3-pymemcache', 'python3-memcache'], 'python', () => {
  const VALUES =
    "{'text': 'é\\r\\n', 'bytes': b'\\0\\xff', 'int': -5, 'big': 2 ** 70, 'long': 'compressible é ' * 3000}";
  const values = { text: 'é\r\n', bytes: Buffer.of(0, 255), int: -5, big: 2n ** 70n, long: LONG };

  it.each([
    [
      'pymemcache',
      false,
      'import pymemcache.serde\nc = pymemcache.Client(sys.argv[1], serde=pymemcache.serde.pickle_serde, default_noreply=False)\nstore = c.set',
    ],
    [
      'python-memcached',
      true,
      'import memcache\nc = memcache.Client([sys.argv[1]])\nstore = lambda k, v: c.set(k, v, min_compress_len=1000)',
    ],
  ])('shares values with %s, with compression: %s', async (_, compress, connect) => {
    const { address } = await real();
    const ours = client(address, { serializer: serializers.python, compress });
    await ours.setMany(prefixed('ours:', values));
    const script = `import sys\n${connect}
for key, value in ${VALUES}.items():
    assert c.get('ours:' + key) == value, key
    store(key, value)
store('pickled', {'a': 1})`;
    await run(PYTHON, ['-c', script, address]);
    expect(await readAll(ours, Object.keys(values))).toEqual(values);
    for (const key of ['long', 'ours:long']) expect((await ours.gets(key)).flags).toBe(compress ? 24 : 16);
    expect(await rejection(ours.get('pickled'))).toMatchObject({
      code: 'DECODE',
      message: expect.stringContaining('pickle'),
    });
    expect((await rejection(ours.set('a', {}))).message).toContain('would pickle');
  });
});

describeWith(['memcached', 'php-memcached'], 'php', () => {
  const php = (port, code) =>
    run('php', ['-r', `$m = new Memcached(); $m->addServer('127.0.0.1', ${port}); ${code}`]);

  it('shares values with the memcached extension', async () => {
    const { address, port } = await real();
    const ours = client(address, { serializer: serializers.php, compress: true });
    const values = {
      text: 'é',
      bytes: Buffer.of(255),
      int: -5,
      big: 2n ** 62n,
      float: 0.1,
      inf: Infinity,
      yes: true,
      no: false,
      list: [1, null],
      long: LONG,
    };
    await ours.setMany(prefixed('ours:', values));
    const mismatches = await php(
      port,
      `$m->setOption(Memcached::OPT_SERIALIZER, Memcached::SERIALIZER_JSON);
      $m->setOption(Memcached::OPT_COMPRESSION_TYPE, Memcached::COMPRESSION_ZLIB);
      $values = ['text' => 'é', 'bytes' => "\\xff", 'int' => -5, 'big' => 2 ** 62, 'float' => 0.1, 'inf' => INF,
        'yes' => true, 'no' => false, 'list' => [1, null], 'long' => str_repeat('compressible é ', 3000)];
      foreach ($values as $key => $value) { if ($m->get("ours:$key") !== $value) echo "$key "; $m->set($key, $value); }`,
    );
    expect(mismatches).toBe('');
    expect(await readAll(ours, Object.keys(values))).toEqual(values);
    for (const key of ['long', 'ours:long']) expect((await ours.gets(key)).flags).toBe(48);
  });

  it("reads FastLZ, PHP's default compression, at both its levels", async () => {
    const { address, port } = await real();
    const ours = client(address, { serializer: serializers.php });
    const random = seeded(1);
    const phrases = [
      ...range(400).map(() => random.bytes(random.below(40)).toString('hex')),
      'x'.repeat(2000),
    ];
    const texts = [200, 1000, 9000].map((count) =>
      range(count)
        .map(() => random.pick(phrases.slice(-count / 4)))
        .join(''),
    );
    await ours.setMany(texts.map((text, i) => [`key:${i}`, text]));
    await php(port, 'foreach ([0, 1, 2] as $i) $m->set("key:$i", $m->get("key:$i"));');
    const entries = [...(await ours.getsMany(keyRange(3))).values()];
    expect(entries.map(({ flags, value }, i) => [flags, value === texts[i]])).toEqual(
      Array(3).fill([80, true]),
    );
    expect(texts.map(({ length }) => length >= 65_536)).toEqual([false, false, true]);
  });

  it("says what a value is that it can't read", async () => {
    const { address, port } = await real();
    await php(
      port,
      "$m->set('php', [1]); $m->setOption(Memcached::OPT_SERIALIZER, Memcached::SERIALIZER_IGBINARY); $m->set('igbinary', [1]);",
    );
    const ours = client(address, { serializer: serializers.php });
    expect((await rejection(ours.get('php'))).message).toContain("PHP's serialize format");
    expect((await rejection(ours.get('igbinary'))).message).toContain('in igbinary');
  });
});
