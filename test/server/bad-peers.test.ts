import { expect, it, vi } from 'vitest';
import { bundled, client, describeOnBothServers, keyRange } from '../support/fixtures.js';
import { runScript } from '../support/programs.js';
import { askOverUdp, rawConnection } from '../support/wire.js';

it('does a bounded amount of work for a client that never reads, and serves others', async () => {
  const server = await bundled();
  const cache = client(server.address);
  await cache.set('big', 'x'.repeat(1e6));
  for (const requests of ['get big\r\n'.repeat(5000), `get${' big'.repeat(5000)}\r\n`]) {
    const hoarder = await rawConnection(server);
    hoarder.socket.pause();
    hoarder.send(requests);
  }
  const raw = await rawConnection(server);
  await vi.waitFor(
    async () =>
      expect(Object.values(await raw.stats('conns')).filter((state) => state === 'conn_mwrite')).toHaveLength(
        2,
      ),
    20_000,
  );
  for (const key of keyRange(200)) expect(await cache.set(key, 1)).toBe(true);
  // The system's socket buffers take a few megabytes.
  expect((await raw.stats()).get_hits).toBeLessThan(100);
});

it('never changes a reply that waits for a slow reader', async () => {
  const server = await bundled({ memoryMb: 4 });
  const cache = client(server.address);
  await cache.set('a', 'a'.repeat(400_000));
  const slow = await rawConnection(server);
  slow.socket.pause();
  slow.send('get a\r\n'.repeat(40));
  for (const letter of 'bcdefghijklmnop') await cache.set('a', letter.repeat(400_000));
  slow.socket.end().resume();
  const values = (await slow.readToClose()).split('\r\n').filter((line) => line.length > 100);
  expect(values.map((value) => value === value[0].repeat(400_000))).toEqual(Array(40).fill(true));
});

it('hangs up on a get line that never ends', async () => {
  const raw = await rawConnection(await bundled());
  raw.send(`get${' key'.repeat(5e6)}`);
  expect(await raw.readToClose()).toBe('');
});

it('hangs up on an endless line while a fault is set, too', async () => {
  const server = await bundled();
  server.faults.error();
  const raw = await rawConnection(server);
  raw.send('x'.repeat(3000));
  expect(await raw.readToClose()).toBe('');
});

it('keeps little on the heap for huge gets whose replies are not read', async () => {
  const script = `
    const server = await startServer();
    await createClient(server.address, { timeoutMs: 20_000 }).set('big', 'x'.repeat(900_000));
    const line = Buffer.from('get' + ' big'.repeat(2e6) + '\\r\\n');
    const { connect } = await import('node:net');
    for (let i = 1; i <= 4; i++) {
      const before = server.stats().get_hits;
      connect(server.port, '127.0.0.1').pause().write(line);
      while (server.stats().bytes_read < i * line.length || server.stats().get_hits === before) await new Promise(setImmediate);
    }
    gc();
    console.log(process.memoryUsage().heapUsed / 2 ** 20);
    process.exit();`;
  expect(Number(await runScript(script, ['--expose-gc']))).toBeLessThan(60);
});

it('turns away connections over the limit, until one closes', async () => {
  const server = await bundled({ maxConnections: 2 });
  const [first, second] = [await rawConnection(server), await rawConnection(server)];
  expect(await (await rawConnection(server)).readToClose()).toBe('ERROR Too many open connections\r\n');
  second.socket.destroy();
  await vi.waitFor(async () =>
    expect(await first.stats()).toMatchObject({ curr_connections: 1, rejected_connections: 1 }),
  );
  expect(await (await rawConnection(server)).ask('get a\r\n')).toBe('END\r\n');
});

it('closes an idle connection', async () => {
  const server = await bundled({ idleTimeout: 100 });
  server.advanceTime(5000);
  const raw = await rawConnection(server);
  await raw.ask('');
  server.reset();
  server.advanceTime(101);
  expect(await raw.readToClose()).toBe('');
  expect((await (await rawConnection(server)).stats()).idle_kicks).toBe(1);
});

it('refuses to answer one datagram with hundreds of megabytes', async () => {
  const server = await bundled({ udp: true });
  await client(server.address).set('a', 'x'.repeat(1e6));
  expect(await askOverUdp(server.port, `get${' a'.repeat(600)}\r\n`)).toEqual([
    [0, 1, 'SERVER_ERROR reply too large for UDP\r\n'],
  ]);
});

describeOnBothServers('a client that vanishes', (start) => {
  it('in the middle of a value stores nothing', async () => {
    const server = await start();
    const vanishing = await rawConnection(server);
    vanishing.socket.end('set a 0 0 10\r\n12345');
    await vanishing.readToClose();
    expect(await client(server.address).get('a')).toBeUndefined();
  });
});
