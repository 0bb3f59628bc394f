// What the differential test can't compare: time, faults, limits and transports on meta and binary.

import { describe, expect, it } from 'vitest';
import { packet, parseResponses, setPacket } from '../support/binary.js';
import { bundled, client, describeOnBothServers } from '../support/fixtures.js';
import { freePort } from '../support/memcached.js';
import { askOverUdp, datagram, rawConnection, udpSocket } from '../support/wire.js';
import { converse } from './differential/compare.js';

const askBinary = async (server, ...packets) => parseResponses(await converse(server, packets));

describe('meta', () => {
  it('lets one client win an early recache, by the server clock', async () => {
    const server = await bundled();
    const raw = await rawConnection(server);
    expect(await raw.ask('ms a 1 T1000\r\nx\r\nmg a R100\r\n')).toBe('HD\r\nHD\r\n');
    server.advanceTime(950);
    expect(await raw.ask('mg a R100\r\nmg a R100\r\n')).toBe('HD W\r\nHD Z\r\n');
    server.advanceTime(50);
    expect(await raw.ask('mg a\r\nmg a N30 v\r\nmg a N30 v\r\n')).toBe('EN\r\nVA 0 W\r\n\r\nVA 0 Z\r\n\r\n');
  });

  it('is struck by faults, and served over UDP', async () => {
    const server = await bundled({ udp: true });
    server.faults.error('SERVER_ERROR no', { command: 'mg', count: 1 });
    expect(
      (await askOverUdp(server.port, 'ms a 1\r\nx\r\n', 'mg a v\r\n', 'mg a v\r\n')).map(
        ([, , text]) => text,
      ),
    ).toEqual(['HD\r\n', 'SERVER_ERROR no\r\n', 'VA 1\r\nx\r\n']);
  });
});

describe('binary', () => {
  it('follows the clock, and shows in the stats', async () => {
    const server = await bundled();
    await askBinary(server, setPacket('a', 'x', 100));
    expect(await client(server.address).get('a')).toBe('x');
    server.advanceTime(100);
    const [miss, ...stats] = await askBinary(server, packet('get', { key: 'a' }), packet('stat'));
    expect([miss.status, stats.at(-1).key]).toEqual([1, '']);
    expect(Object.fromEntries(stats.map(({ key, value }) => [key, value]))).toMatchObject({
      get_hits: '1',
      get_misses: '1',
      get_expired: '1',
    });
  });

  it('is struck by faults under the text names of its commands', async () => {
    const server = await bundled();
    server.faults.error('SERVER_ERROR no', { command: 'get' });
    server.faults.split();
    expect(await askBinary(server, setPacket('a', 'x'), packet('getkq', { key: 'a' }))).toMatchObject([
      { status: 0 },
      { status: 0x84, value: 'SERVER_ERROR no' },
    ]);
  });

  it('reports a full memory, and keeps nothing of a body that is too large', async () => {
    const server = await bundled({ memoryMb: 1, evictions: false });
    const sets = ['a', 'b', 'c'].map((key) => setPacket(key, 'x'.repeat(400_000)));
    expect(
      (await askBinary(server, ...sets, setPacket('d', 'x'.repeat(3e6)), packet('noop'))).map(
        ({ status }) => status,
      ),
    ).toEqual([0, 0, 0x82, 3, 0]);
    expect(await askBinary(server, packet('append', { key: 'a', bodyBytes: 2 ** 32 - 1 }))).toEqual([]);
  });
});

describeOnBothServers('binary over UDP', (start) => {
  it('stores and reads', async () => {
    const { port } = await start();
    const socket = await udpSocket();
    const ask = (request) =>
      new Promise((resolve) =>
        socket.once('message', resolve).send(datagram(1, 0, 1, request), port, '127.0.0.1'),
      );
    await ask(setPacket('a', 'x'));
    expect(parseResponses((await ask(packet('getk', { key: 'a' }))).toString('latin1', 8))).toEqual([
      { status: 0, key: 'a', value: 'x' },
    ]);
  });
});

it.each([
  [{ protocol: 'auto' }, true, true],
  [{ protocol: 'ascii' }, true, false],
  [{ protocol: 'binary' }, false, true],
  [{ dialect: '1.2' }, true, false],
])('with %j serves text: %s, and binary: %s', async (options, text, binary) => {
  const server = await bundled(options);
  expect(await converse(server, ['get a-key-that-fills-a-header\r\n'])).toBe(text ? 'END\r\n' : '');
  expect((await converse(server, [packet('version')])).startsWith('\x81')).toBe(binary);
});

describe('the dialect 1.6.45', () => {
  it.each([
    ['ms a 2 MA N100 s\r\nhi\r\nms a 1 MA N5 s\r\n!\r\nmg a v\r\n', 'HD s2\r\nHD s3\r\nVA 3\r\nhi!\r\n'],
    [
      'ms a 1 E18446744073709551615\r\nx\r\nmg a c v C18446744073709551615\r\n',
      'HD\r\nHD c18446744073709551615\r\n',
    ],
    ['ms a 1 E7 F3\r\nx\r\nmd a x\r\nmg a c s f\r\n', 'HD\r\nHD\r\nHD c7 s0 f0\r\n'],
    ['ms a 0\r\n\r\ndelete a 10\r\ndelete noreply\r\nadd a 0 0 0\r\n\r\n', 'HD\r\nDELETED\r\nSTORED\r\n'],
    ['ms AAA= 0 b\r\n\r\nlru_crawler mgdump all\r\n', 'HD\r\nOK\r\nmg AAA= b\r\nEN\r\n'],
    ['get\r\nstats sizes_enable\r\n', 'CLIENT_ERROR bad command line format\r\nERROR\r\n'],
  ])('answers %j', async (commands, expected) => {
    const raw = await rawConnection(await bundled({ dialect: '1.6.45' }));
    expect(await raw.ask(commands)).toBe(expected);
  });
});

it('gives an address a port and a protocol of its own', async () => {
  const port = await freePort();
  const server = await bundled({ host: ['127.0.0.1', { host: '127.0.0.1', port, protocol: 'binary' }] });
  await client(`127.0.0.1:${port}`, { protocol: 'binary' }).set('a', 1);
  expect(await client(server.address).get('a')).toBe(1);
  const text = await rawConnection({ port });
  text.send('get aaaaaaaaaaaaaaaaaaaaaaaaaaaa\r\n');
  expect(await text.readToClose()).toBe('');
});
