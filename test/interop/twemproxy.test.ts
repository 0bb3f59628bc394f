import { describe, expect, it } from 'vitest';
import { testDeadBackend, testStalledBackend } from '../support/dead-backend.js';
import { client, keyRange, outcomesOf, real, recordEvents, rejection } from '../support/fixtures.js';
import { describeWith } from '../support/programs.js';
import { startTwemproxy, twemproxyWithDeadBackend } from '../support/proxies.js';

const startProxy = async () => (await startTwemproxy([await real(), await real()])).address;

describeWith(['memcached', 'nutcracker'], 'through twemproxy', () => {
  it('the classic calls, noreply and bulk calls work', async () => {
    const cache = client(await startProxy());
    const warnings = recordEvents(cache, 'warning');
    const entries = keyRange(3000).map((key, i) => [key, key.padEnd(i % 100 ? 0 : 50_000)]);
    await cache.setMany(entries, { noreply: true });
    expect([...(await cache.getMany(keyRange(3500)))]).toEqual(entries);
    expect(await Promise.all(['key:1', 'absent', 'key:2', 'key:1'].map((key) => cache.get(key)))).toEqual([
      'key:1',
      undefined,
      'key:2',
      'key:1',
    ]);
    expect(await cache.deleteMany(keyRange(3500))).toBe(3000);

    const writes = [
      cache.add('a', 'b'),
      cache.replace('a', 'c'),
      cache.append('a', '>'),
      cache.prepend('a', '<'),
      cache.touch('a', 100),
    ];
    expect(await Promise.all(writes)).toEqual(Array(5).fill(true));
    expect(await cache.update('a', (text) => `${text}!`)).toBe('<c>!');
    expect([
      await cache.incr('n', 1, { initial: 5 }),
      await cache.decr('n'),
      await cache.delete('n'),
    ]).toEqual([5, 4, true]);
    expect(await cache.getOrSet('b', () => 1, { lock: true, ttl: 5, staleFor: 5 })).toBe(1);
    expect([(await cache.version()).size, warnings]).toEqual([1, []]);
  });

  it.each([
    ['getAndTouch', (cache) => cache.getAndTouch('a', 1)],
    ['flushAll', (cache) => cache.flushAll()],
    ['stats', (cache) => cache.stats()],
    ['admin', (cache, address) => cache.admin(address).verbosity(1)],
    ['a negative ttl', (cache) => cache.set('a', 1, { ttl: -1 })],
  ])('%s is not passed', async (_, call) => {
    const address = await startProxy();
    expect((await rejection(call(client(address), address))).code).toBe('CONNECTION');
  });

  describe.each([
    ['a healthy backend', false],
    ['the dead backend', true],
  ])('with a dead backend, and `version` going to %s,', (_, isVersionDead) => {
    const start = () => twemproxyWithDeadBackend({ isVersionDead });
    testDeadBackend(start, { hangsUp: true });

    it('any answer to a probe means that it is up', async () => {
      const { address, live, front } = await start();
      const cache = client(address);
      const [downs, ups] = [recordEvents(cache, 'down'), recordEvents(cache, 'up')];
      await front.stop();
      while (downs.length === 0) await outcomesOf([cache.get(live[0])]);
      await front.start();
      await expect.poll(() => ups.length, { timeout: 15_000 }).toBe(1);
      expect(await cache.get(live[0])).toBe(live[0]);
    });
  });

  testStalledBackend(startTwemproxy);
});
