// A server that comes back with its old contents.

import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { bundled, client, cluster, keyRange, outcomesOf, recordEvents } from '../support/fixtures.js';
import { switchable } from '../support/switchable.js';

async function setUp({ hasGutter = false, maxTtl = undefined, ...options } = {}) {
  const [home, neighbour, gutter] = (await cluster(3, { udp: true })).servers;
  const path = await switchable(home);
  const failover = hasGutter ? { servers: gutter.address, maxTtl } : true;
  const cache = client([{ address: path.address, udpPort: home.udpPort }, neighbour.address], {
    failover,
    ...options,
  });
  const keys = keyRange(100).filter((key) => cache.serverFor(key) === path.address);
  await cache.setMany(keys.map((key) => [key, 'old']));
  const lose = async (call = () => cache.get(keys.at(-1))) => {
    path.off();
    const down = once(cache, 'down');
    while (cache.metrics().get(path.address).state === 'up') await outcomesOf([call()]);
    await down;
  };
  const restore = () => (path.on(), once(cache, 'up'));
  return { home, neighbour, gutter, path, cache, keys, lose, restore };
}

describe.each([{}, { pool: { max: 4 } }, { hasGutter: true }])('with %j', (options) => {
  it('what was written meanwhile is gone before `up`, and the rest is kept', async () => {
    const { home, cache, keys, lose, restore } = await setUp(options);
    await lose();
    await Promise.all([
      cache.delete(keys[0]),
      cache.set(keys[1], 'new', { noreply: true }),
      cache.setMany([[keys[2], 'new']]),
      cache.deleteMany([keys[3]]),
      cache.update(keys[4], () => 'new'),
      cache.incr(keys[5], 1, { initial: 1 }),
    ]);
    expect(await cache.get(keys[1])).toBe('new');
    await restore();
    expect(home.keys()).toEqual(keys.slice(6).sort());
  });

  it.each([false, true])(
    'so is what failed to be written before `down`, with noreply: %s',
    async (noreply) => {
      const { cache, keys, path, lose, restore } = await setUp(options);
      path.off();
      await outcomesOf([cache.delete(keys[0], { noreply })]);
      if (cache.metrics().get(path.address).state === 'up') await lose();
      await restore();
      expect([await cache.get(keys[0]), await cache.get(keys[1])]).toEqual([undefined, 'old']);
    },
  );

  it("the stand-in's copies don't return in a second outage", async () => {
    const { cache, keys, lose, restore } = await setUp(options);
    await lose();
    await cache.set(keys[0], 'first outage');
    await restore();
    await cache.set(keys[0], 'newest');
    await lose();
    expect(await cache.get(keys[0])).toBeUndefined();
  });
});

it('no read overtakes the clean-up, even one over UDP, or when its connection is cut', async () => {
  const { home, cache, keys, lose, restore } = await setUp({ retries: 0 });
  await lose();
  await cache.deleteMany(keys);
  const stall = home.faults.stall({ command: 'delete', count: 1 });
  const ups = recordEvents(cache, 'up');
  const restored = restore();
  await expect.poll(() => stall.hits, { timeout: 20_000 }).toBe(1);
  const reads = outcomesOf([cache.getMany(keys), cache.getMany(keys, { transport: 'udp' })]);
  home.faults.cut({ command: 'delete', count: 1 });
  await new Promise((resolve) => setImmediate(resolve));
  expect(ups).toEqual([]);
  stall.remove();
  await restored;
  expect((await reads).filter((found) => found.size > 0)).toEqual([]);
  expect(home.keys()).toEqual([]);
});

it('warns once when more keys were written than it can remember', async () => {
  const { cache, path, lose } = await setUp({ hasGutter: true });
  await lose();
  const warnings = recordEvents(cache, 'warning');
  cache.setServers(path.address);
  await cache.deleteMany(keyRange(100_002), { noreply: true });
  expect(
    warnings.filter(({ code, server }) => code === 'OVERLOADED' && server === path.address),
  ).toMatchObject([{ message: expect.stringContaining('more than 100000') }]);
});

it.each([
  [undefined, 10],
  [500, 500],
])('a gutter with maxTtl %s takes the keys, and caps their ttls', async (maxTtl, cap) => {
  const { neighbour, gutter, cache, keys, lose } = await setUp({ hasGutter: true, maxTtl });
  await lose();
  const writes = [
    cache.set(keys[0], 1),
    cache.setMany([[keys[1], 1]], { ttl: 40 * 24 * 3600 }),
    cache.getOrSet(keys[2], () => 1, { ttl: 1000, lease: true }),
    cache.set(keys[3], 1).then(() => cache.touch(keys[3], 0)),
    cache.set(keys[4], 1).then(() => cache.getAndTouch(keys[4], 1000)),
    cache.set(keys[5], 1, { ttl: 5 }),
  ];
  await Promise.all(writes);
  expect([gutter.keys().length, neighbour.keys(), cache.serverFor(keys[0])]).toEqual([6, [], gutter.address]);
  gutter.advanceTime(5);
  expect(gutter.keys()).toHaveLength(5);
  gutter.advanceTime(cap - 5);
  expect(gutter.keys()).toEqual([]);
});

it('a flush empties the gutter too', async () => {
  const { gutter, cache } = await setUp({ hasGutter: true });
  await client(gutter.address).set('a', 1);
  await cache.flushAll();
  expect(gutter.keys()).toEqual([]);
});

it.each([[{}], [{ servers: 'a' }], [{ servers: 'b', maxTtl: 0 }], [{ servers: 'b:x' }]])(
  'refuses failover: %j',
  (failover) =>
    expect(() => createClient('a', { failover })).toThrow(
      expect.objectContaining({ code: 'INVALID_ARGUMENT' }),
    ),
);

it("a key that setServers sends back doesn't find what was overwritten meanwhile", async () => {
  const [first, second] = [await bundled(), await bundled()];
  const cache = client(first.address);
  await cache.setMany(['a', 'b', 'c'].map((key) => [key, 'old']));
  cache.setServers(second.address);
  await Promise.all([cache.set('a', 'new'), cache.delete('b')]);
  cache.setServers(first.address);
  expect(await cache.getMany(['a', 'b', 'c'])).toEqual(new Map([['c', 'old']]));
});
