import dns from 'node:dns';
import { syncBuiltinESMExports } from 'node:module';
import { expect, it, onTestFinished, vi } from 'vitest';
import { bundled, client } from '../support/fixtures.js';

/** Nothing listens on the first. */
const ADDRESSES = ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 }));

/** Makes `cache.test` resolve, and gives a mock that counts TCP's lookups. */
function addHostName() {
  const [lookup, lookupPromise] = [dns.lookup, dns.promises.lookup];
  const resolved = vi.fn((callback) => process.nextTick(callback, null, ADDRESSES));
  vi.spyOn(dns, 'lookup').mockImplementation((host, ...rest) =>
    host === 'cache.test' ? resolved(rest.at(-1)) : lookup(host, ...rest),
  );
  vi.spyOn(dns.promises, 'lookup').mockImplementation(async (host, options) =>
    host === 'cache.test' ? [...ADDRESSES] : lookupPromise(host, options),
  );
  syncBuiltinESMExports();
  onTestFinished(() => {
    vi.restoreAllMocks();
    syncBuiltinESMExports();
  });
  return resolved;
}

it('resolves a name at each connect, and tries each of its addresses over TCP and UDP', async () => {
  const server = await bundled({ udp: true });
  const resolved = addHostName();
  const cache = client(`cache.test:${server.port}`);
  server.faults.cut({ count: 1 });
  await cache.set('a', 1);
  expect(resolved).toHaveBeenCalledTimes(2);

  const reader = client(`cache.test:${server.port}`);
  expect((await reader.getMany(['a'], { transport: 'udp' })).get('a')).toBe(1);
  expect([...reader.metrics().values()]).toMatchObject([{ connections: 0 }]);
});
