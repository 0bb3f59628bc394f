import dns from 'node:dns';
import { expect, it, vi } from 'vitest';
import { bundled, client } from '../support/fixtures.js';

/** Nothing listens on the first, and on macOS it doesn't exist. */
const ADDRESSES = vi.hoisted(() => ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 })));

vi.mock('node:dns/promises', async (original) => {
  const { lookup } = await original();
  return {
    lookup: (host, options) =>
      host === 'cache.test' ? Promise.resolve([...ADDRESSES]) : lookup(host, options),
  };
});

it('resolves a name at each connect, and tries each of its addresses over TCP and UDP', async () => {
  const server = await bundled({ udp: true });
  const realLookup = dns.lookup;
  const resolved = vi.fn((callback) => process.nextTick(callback, null, ADDRESSES));
  vi.spyOn(dns, 'lookup').mockImplementation((host, ...rest) =>
    host === 'cache.test' ? resolved(rest.at(-1)) : realLookup(host, ...rest),
  );

  const cache = client(`cache.test:${server.port}`);
  server.faults.cut({ count: 1 });
  await cache.set('a', 1);
  expect(resolved).toHaveBeenCalledTimes(2);

  const reader = client(`cache.test:${server.port}`);
  expect((await reader.getMany(['a'], { transport: 'udp' })).get('a')).toBe(1);
  expect([...reader.metrics().values()]).toMatchObject([{ connections: 0 }]);
});
