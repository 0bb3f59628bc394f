import { once } from 'node:events';
import { expect, it, vi } from 'vitest';
import { bundled, client, cluster, keyRange, recordEvents, rejection } from '../support/fixtures.js';
import { scriptedServer } from '../support/wire.js';

const addressesOf = (cache) => [...cache.metrics().keys()];
const configOf = (text) => `CONFIG cluster 0 ${text.length}\r\n${text}\r\nEND\r\n`;

it('holds the first calls, in order, until it knows the servers', async () => {
  const { addresses } = await cluster(3, { discovery: true });
  const cache = client(addresses[0], { discovery: true });
  const keys = keyRange(30);
  const wanted = [...keys];
  const calls = [
    cache.setMany(keys.map((key) => [key, 'a'])),
    ...keys.map((key) => cache.append(key, 'b')),
    cache.getMany(wanted),
  ];
  wanted.length = 0;
  const expected = new Map(keys.map((key) => [key, 'ab']));
  expect((await Promise.all(calls)).at(-1)).toEqual(expected);
  expect(await client(addresses).getMany(keys)).toEqual(expected);
});

it('follows a cluster that shrinks', async () => {
  const { addresses, servers } = await cluster(3, { discovery: true });
  const cache = client(addresses[0], { discovery: { intervalMs: 10 } });
  expect(await once(cache, 'servers')).toEqual([addresses]);
  const [[remaining]] = await Promise.all([once(cache, 'servers'), servers[1].close()]);
  expect(remaining).toEqual([addresses[0], addresses[2]]);
});

it('leaves the ring alone on an older, empty or broken answer, or none', async () => {
  let answer = configOf('12\nNode-1.example|127.0.0.1|1 node-2.example||2\n');
  const endpoint = await scriptedServer((socket) =>
    socket.on('data', () => (answer ? socket.write(answer) : socket.destroy())),
  );
  const cache = client(endpoint.address, { discovery: { intervalMs: 5 }, retries: 0 });
  const [changes, warnings] = [recordEvents(cache, 'servers'), recordEvents(cache, 'warning')];
  await once(cache, 'servers');
  const byName = client(['node-1.example:1', 'node-2.example:2']);
  expect(keyRange(100).map((key) => cache.serverFor(key).at(-1))).toEqual(
    keyRange(100).map((key) => byName.serverFor(key).at(-1)),
  );

  for (answer of [
    configOf('11\nold||3\n'),
    configOf('13\n\n'),
    configOf('14\nbad||port\n'),
    'END\r\n',
    'ERROR\r\n',
    undefined,
  ]) {
    const asked = endpoint.sockets.length;
    await vi.waitFor(() => expect(endpoint.sockets.length).toBeGreaterThan(asked + 1), {
      timeout: 20_000,
      interval: 5,
    });
  }
  expect(changes).toEqual([['127.0.0.1:1', 'node-2.example:2']]);
  expect(new Set(warnings.map(({ code }) => code))).toEqual(new Set(['PROTOCOL', 'REJECTED', 'CONNECTION']));
});

it('fails calls while the endpoint has never answered, and asks again for the next one', async () => {
  const servers = await cluster(2, { discovery: true });
  await servers.stop();
  const cache = client(servers.addresses[0], { discovery: true });
  for (const call of [() => cache.get('a'), () => cache.getMany(['a']), () => cache.version()]) {
    expect(await rejection(call())).toMatchObject({
      code: 'CONNECTION',
      message: expect.stringContaining('discovery failed'),
    });
  }
  await servers.start();
  const stall = servers.faults.stall({ command: 'config' });
  expect((await rejection(cache.get('a', { timeoutMs: 10 }))).code).toBe('TIMEOUT');
  stall.remove();
  expect([await cache.set('a', 1), addressesOf(cache)]).toEqual([true, servers.addresses]);
});

it('uses a plain memcached as the one server, with a warning', async () => {
  const { address } = await bundled();
  const cache = client(address, { discovery: true });
  const warnings = recordEvents(cache, 'warning');
  expect([await cache.set('a', 1), addressesOf(cache), warnings[0].code]).toEqual([
    true,
    [address],
    'REJECTED',
  ]);
});

it('lets a patient call outwait a slow endpoint, and setServers end the wait', async () => {
  const servers = await cluster(2, { discovery: true });
  const delay = servers.faults.delay(150, { command: 'config' });
  const patient = { timeoutMs: 20_000 };
  expect(await client(servers.addresses[0], { discovery: true, timeoutMs: 30 }).set('a', 1, patient)).toBe(
    true,
  );

  delay.remove();
  servers.faults.stall({ command: 'config' });
  const cache = client(servers.addresses[0], { discovery: true, timeoutMs: 200 });
  const reading = cache.get('a', patient);
  cache.setServers(servers.addresses);
  expect(await reading).toBe(1);
});
