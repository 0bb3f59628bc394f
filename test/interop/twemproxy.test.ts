import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { client, keyRange, real, recordEvents, rejection } from '../support/fixtures.js';
import { freePort } from '../support/memcached.js';
import { describeWith, NUTCRACKER, scratchFolder } from '../support/programs.js';
import { rawConnection } from '../support/wire.js';

async function startProxy() {
  const servers = [await real(), await real()].map(({ address }) => `${address}:1`);
  const port = await freePort();
  const config = join(scratchFolder(), 'proxy.yml');
  writeFileSync(
    config,
    `pool:\n  listen: 127.0.0.1:${port}\n  servers:\n${servers.map((each) => `    - ${each}\n`).join('')}`,
  );
  const proxy = spawn(NUTCRACKER, ['-c', config, '-a', '127.0.0.1', '-s', `${await freePort()}`], {
    stdio: 'ignore',
  });
  const exited = once(proxy, 'exit');
  onTestFinished(async () => void (proxy.kill('SIGKILL'), await exited));
  await vi.waitFor(() => rawConnection({ port }), 20_000);
  return `127.0.0.1:${port}`;
}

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
});
