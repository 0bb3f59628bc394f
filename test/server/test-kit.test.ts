import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { packet, parseResponses } from '../support/binary.js';
import { bundled, client, cluster, keyRange, range, rejection } from '../support/fixtures.js';
import { runScript } from '../support/programs.js';
import { askOverUdp, rawConnection } from '../support/wire.js';

describe('looking inside', () => {
  it('shows keys and items as a client would find them', async () => {
    const server = await bundled();
    const cache = client(server.address);
    await cache.set('é', { a: 1 }, { ttl: 100 });
    await cache.set('b', 'x');
    expect(server.keys()).toEqual(['b', 'é']);
    expect(server.peek('b')).toEqual({
      value: Buffer.from('x'),
      flags: 0,
      ttl: 0,
      cas: (await cache.gets('b')).cas,
    });
    expect(server.peek('é').ttl).toBeGreaterThan(80);
    server.advanceTime(100);
    expect([server.keys(), server.peek('é'), server.stats().curr_items]).toEqual([['b'], undefined, 1]);
    expect(() => server.advanceTime(-1)).toThrow(/seconds must be/);
  });

  it('disturbs neither the counters nor the LRU order', async () => {
    const server = await bundled({ memoryMb: 1 });
    const cache = client(server.address);
    await cache.set('watched', 'x'.repeat(1000));
    await cache.set('brief', 1, { ttl: -1 });
    const counters = () => ({ ...server.stats(), rusage_user: 0, rusage_system: 0, time: 0, uptime: 0 });
    const before = counters();
    for (const key of ['watched', 'watched', 'watched', 'brief', 'absent']) server.peek(key);
    server.keys();
    expect(counters()).toEqual(before);
    await cache.setMany(keyRange(885).map((key) => [key, 'x'.repeat(1000)]));
    expect(server.peek('watched')).toBeUndefined();
  });
});

describe('the life of a server', () => {
  it('reset makes it as new, and keeps the connections', async () => {
    const server = await bundled();
    const raw = await rawConnection(server);
    await raw.ask('set a 0 0 1\r\nx\r\nlru mode flat\r\n');
    server.advanceTime(1e6);
    server.faults.error();
    server.reset();
    expect(server.stats()).toMatchObject({ curr_items: 0, cmd_set: 0, curr_connections: 1 });
    expect(Math.abs(server.stats().time - Date.now() / 1000)).toBeLessThan(100);
    expect((await raw.stats('settings')).lru_segmented).toBe('yes');
  });

  it('reset lets no stalled write into the new cache', async () => {
    const server = await bundled();
    const stall = server.faults.stall();
    const raw = await rawConnection(server);
    raw.send('set a 0 0 1\r\nx\r\n');
    await vi.waitFor(() => expect(stall.hits).toBe(1));
    server.reset();
    expect([await raw.readToClose(), server.keys()]).toEqual(['', []]);
  });

  it('stop is a crash, and start comes back empty on the same ports', async () => {
    const server = await bundled({ udp: true });
    const { port } = server;
    const raw = await rawConnection(server);
    await raw.ask('set a 0 0 1\r\nx\r\n');
    await server.stop();
    expect(await raw.readToClose()).toBe('');
    expect((await rejection(rawConnection(server))).code).toBe('ECONNREFUSED');
    await Promise.all([server.start(), server.stop(), server.start(), server.start()]);
    expect(await askOverUdp(port, 'get a\r\n')).toEqual([[0, 1, 'END\r\n']]);
    await server.close();
    await expect(server.start()).rejects.toThrow(/closed/);
  });

  it('costs little until it is used, and leaves no handle after close', async () => {
    const output = await runScript(`
      const cluster = await startCluster(50, { udp: true, memoryMb: 1024, idleTimeout: 5 });
      const megabytes = process.memoryUsage().arrayBuffers / 2 ** 20;
      const cache = createClient(cluster.addresses, { timeoutMs: 20_000, retries: 0 });
      await cache.version();
      cluster.faults.delay(1e6, { count: 10 });
      cluster.faults.stall({ probability: 0.5 });
      const pending = cache.stats().catch(() => {});
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
      await cluster.close();
      await pending;
      await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
      const handles = process.getActiveResourcesInfo().filter((kind) => /TCP|UDP|Timeout/.test(kind));
      console.log(JSON.stringify({ isSmall: megabytes < 5, handles }));`);
    expect(JSON.parse(output)).toEqual({ isSmall: true, handles: [] });
  });

  it('a cluster does the same on all its servers', async () => {
    const servers = await cluster(3);
    const cache = client(servers.addresses);
    await cache.setMany(keyRange(50).map((key) => [key, key]));
    expect(servers.keys()).toEqual(keyRange(50).sort());
    expect(servers.peek('key:7').value.toString()).toBe('key:7');
    const fault = servers.faults.error(undefined, { count: 2 });
    expect((await rejection(cache.stats())).failed.size).toBe(2);
    expect(fault.hits).toBe(2);
    servers.reset();
    expect([...servers.stats().values()]).toMatchObject(
      range(3).map(() => ({ curr_items: 0, curr_connections: 1 })),
    );
  });
});

describe('faults', () => {
  async function setUp() {
    const server = await bundled({ udp: true, udpFraming: 'per-item' });
    const raw = await rawConnection(server);
    await raw.ask('set a 0 0 1\r\n1\r\nset b 0 0 1\r\n2\r\n');
    return { server, raw, faults: server.faults };
  }
  const ITEM = 'VALUE a 0 1\r\n1\r\nEND\r\n';

  it('error answers in place of the command, limited by command and count', async () => {
    const { raw, faults } = await setUp();
    faults.error('SERVER_ERROR no', { command: 'incr', count: 2 });
    expect(await raw.ask('get a\r\nincr a 1\r\nincr a 1 noreply\r\nincr a 1\r\n')).toBe(
      `${ITEM}SERVER_ERROR no\r\nSERVER_ERROR no\r\n2\r\n`,
    );
  });

  const DEAD = 'SERVER_ERROR backend failure\r\n';

  it.each([
    ['get b', DEAD],
    ['get a', ITEM],
    ['get absent', 'END\r\n'],
    ['get b a absent b', `${DEAD}VALUE a 0 1\r\n1\r\n${DEAD}END\r\n`],
    ['gets b b', `${DEAD}${DEAD}END\r\n`],
    ['gat 1 b', DEAD],
    ['set b 0 0 1 noreply\r\nx', DEAD],
    ['incr b 1\r\ndelete b\r\ntouch b 1\r\nmg b v q', DEAD.repeat(4)],
    ['incr a 1', '2\r\n'],
  ])('deadKeys answers %j as a proxy does, and leaves the dead item alone', async (commands, reply) => {
    const { server, raw, faults } = await setUp();
    faults.deadKeys(['b']);
    expect(await raw.ask(`${commands}\r\n`)).toBe(reply);
    expect(server.peek('b')).toMatchObject({ value: Buffer.from('2'), ttl: 0 });
  });

  it('deadKeys adds up, also with other faults, and counts the requests that name a dead key', async () => {
    const { raw, faults } = await setUp();
    const once = faults.deadKeys((key) => key === 'é', { command: 'get', count: 1 });
    faults.deadKeys(['ü']);
    faults.split({ command: 'get' });
    const [e, u] = ['\xc3\xa9', '\xc3\xbc'];
    expect(await raw.ask(`get a\r\ngets ${e}\r\nget ${e} ${u} ${e}\r\nget ${e}\r\n`)).toBe(
      `${ITEM}END\r\n${DEAD.repeat(3)}END\r\nEND\r\n`,
    );
    expect(once.hits).toBe(1);
  });

  it('deadKeys holds at the end of a very long line, over UDP, in binary and for a cluster', async () => {
    const { server, raw, faults } = await setUp();
    faults.deadKeys(['b', 'settings']);
    expect(await raw.ask(`get ${keyRange(20_000).join(' ')} b a\r\n`)).toBe(DEAD + ITEM);
    expect(await askOverUdp(server.port, 'get b\r\n')).toEqual([[0, 1, DEAD]]);
    const binary = await rawConnection(server);
    binary.send(
      packet('getq', { key: 'b' }) +
        packet('get', { key: 'a' }) +
        packet('stat', { key: 'settings' }) +
        packet('quit'),
    );
    const statuses = parseResponses(await binary.readToClose()).map(({ status }) => status);
    expect(statuses.slice(0, 3)).toEqual([0x84, 0, 0]);

    const fleet = await cluster(2);
    fleet.faults.deadKeys(['b']);
    expect(await (await rawConnection(fleet.servers[1])).ask('get b\r\n')).toBe(DEAD);
  });

  it('delay holds up one connection, in order, after carrying out the command', async () => {
    const { server, raw, faults } = await setUp();
    faults.delay(100, { command: 'delete' });
    expect(await raw.ask('get a\r\ndelete b\r\nget b\r\n')).toBe(`${ITEM}DELETED\r\nEND\r\n`);
    faults.delay(1e6, { command: 'incr' });
    raw.send('incr a 1\r\n');
    await vi.waitFor(() => expect(server.peek('a').value.toString()).toBe('2'));
    expect(await (await rawConnection(server)).ask('get b\r\n')).toBe('END\r\n');
    expect(await raw.take((input) => input.length)).toBe('');
  });

  it('stall holds a command back until it is removed', async () => {
    const { server, raw, faults } = await setUp();
    const fault = faults.stall({ command: 'delete' });
    const reply = raw.ask('delete a\r\n');
    await vi.waitFor(() => expect(fault.hits).toBe(1));
    expect(server.keys()).toEqual(['a', 'b']);
    fault.remove();
    expect(await reply).toBe('DELETED\r\n');
  });

  it.each([false, true])('cut ends the connection inside a reply, with reset: %s', async (reset) => {
    const { server, raw, faults } = await setUp();
    const errors = [];
    raw.socket.on('error', ({ code }) => errors.push(code));
    faults.cut({ afterBytes: reset ? 0 : 3, reset, command: 'delete' });
    raw.send('delete a\r\ndelete b\r\n');
    expect([await raw.readToClose(), errors, server.keys()]).toEqual(
      reset ? ['', ['ECONNRESET'], ['b']] : ['DEL', [], ['b']],
    );
  });

  it('split sends a reply in pieces', async () => {
    const { raw, faults } = await setUp();
    const pieces = [];
    raw.socket.on('data', (piece) => pieces.push(piece.length));
    faults.split({ bytes: 7, command: 'get' });
    raw.send('get a\r\n');
    expect([await raw.readUntil('END\r\n'), pieces]).toEqual([ITEM, [7, 7, 7]]);
  });

  it('loses, repeats and reorders datagrams', async () => {
    const { server, faults } = await setUp();
    const keysSent = async () =>
      (await askOverUdp(server.port, 'get a b\r\n')).map(([, , payload]) => payload[6]).join('');
    faults.delay(20, { command: 'version' });
    faults.lose({ count: 1 });
    expect(await keysSent()).toBe('b');
    faults.repeat({ count: 1 });
    expect(await keysSent()).toBe('aab');
    faults.reorder({ command: 'get' });
    expect(await keysSent()).toBe('ba');
  });

  it('strike the same requests for the same seed', async () => {
    const { raw, faults } = await setUp();
    faults.error('ERROR', { probability: 0.5 });
    const replies = [];
    for (const seed of [5, 5, 6]) {
      faults.seed(seed);
      replies.push(await raw.ask('get x\r\n'.repeat(60)));
    }
    expect([replies[0] === replies[1], replies[0] === replies[2]]).toEqual([true, false]);
    expect(replies[0]).toMatch(/END.*ERROR.*END/s);
  });

  it('refuse bad arguments by name', async () => {
    const { faults } = await setUp();
    expect(() => faults.delay('5')).toThrow(/ms must be/);
    expect(() => faults.lose({ chance: 1 })).toThrow(/unknown option 'chance'/);
    expect(() => faults.stall({ command: 'getMany' })).toThrow(/as the wire names it.*not "getMany"/);
    expect(() => faults.deadKeys('a')).toThrow(/keys must be an array of keys/);
    expect(() => faults.error('oops')).toThrow(/starts with ERROR/);
  });
});

it('client and server work under fake timers, through timeouts and a restart', async () => {
  const server = await bundled({ udp: true });
  const cache = client(server.address);
  vi.useFakeTimers({ now: new Date('2001-01-01') });
  onTestFinished(() => void vi.useRealTimers());
  await cache.set('a', 1, { ttl: new Date(Date.now() + 60_000) });
  await cache.set('b', 2, { ttl: 40 * 86_400 });
  expect((await cache.getMany(['a', 'b'], { transport: 'udp' })).size).toBe(2);
  server.faults.delay(100, { count: 1 });
  expect((await rejection(cache.get('a', { timeoutMs: 10 }))).code).toBe('TIMEOUT');

  const up = new Promise((resolve) => cache.once('up', resolve));
  await server.stop();
  await rejection(cache.get('a'));
  await server.start();
  await up;
  expect(await cache.get('a')).toBeUndefined();
  expect(vi.getTimerCount()).toBe(0);
});
