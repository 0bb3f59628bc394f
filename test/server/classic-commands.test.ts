import { describe, expect, it } from 'vitest';
import { startServer } from '../../src/server/index.js';
import { bundled, client, cluster, describeOnBothServers, real } from '../support/fixtures.js';
import { describeWith, IS_NEW_MEMCACHED } from '../support/programs.js';
import { askOverUdp, datagram, rawConnection } from '../support/wire.js';

describeOnBothServers('known answers', (start) => {
  it.each([
    [
      'an item asked for twice',
      'set a 5 0 1\r\nx\r\nget a a\n',
      'STORED\r\nVALUE a 5 1\r\nx\r\nVALUE a 5 1\r\nx\r\nEND\r\n',
    ],
    [
      'a counter that gets shorter',
      'set a 0 0 3\r\n100\r\ndecr a 95\r\nget a\r\n',
      'STORED\r\n5\r\nVALUE a 0 3\r\n5  \r\nEND\r\n',
    ],
    ['an exptime of 31 days', 'set a 0 2678400 1\r\nx\r\nget a\r\n', 'STORED\r\nEND\r\n'],
    ['an exptime of 2^31', 'set a 0 2147483648 1\r\nx\r\nget a\r\n', 'STORED\r\nEND\r\n'],
    // 1.6.45 words this otherwise, which the differential test covers.
    ...(IS_NEW_MEMCACHED
      ? []
      : [['too much data under noreply', 'set a 0 0 1 noreply\r\nxyz\r\n', 'ERROR\r\n']]),
    ['a command in capitals', 'GET a\r\n', 'ERROR\r\n'],
    [
      'a value that is too large',
      `set a 0 0 1\r\nx\r\nset a 0 0 2000000\r\n${'x'.repeat(2e6)}\r\nget a\r\n`,
      'STORED\r\nSERVER_ERROR object too large for cache\r\nEND\r\n',
    ],
  ])('%s', async (_, commands, expected) => {
    const raw = await rawConnection(await start());
    expect(await raw.ask(commands)).toBe(expected);
  });

  it('answers what came before quit, and nothing after', async () => {
    const raw = await rawConnection(await start());
    raw.send('get a\r\nquit\r\nget a\r\n');
    expect(await raw.readToClose()).toBe('END\r\n');
  });

  it('takes writes over UDP, and ignores short and multi-part datagrams', async () => {
    const { port } = await start();
    const ignored = [Buffer.alloc(3), datagram(1, 0, 1, ''), datagram(1, 0, 2, 'get a\r\n')];
    expect(await askOverUdp(port, ...ignored, 'set a 0 0 1\r\n7\r\n', 'incr a 1\r\n')).toEqual([
      [0, 1, 'STORED\r\n'],
      [0, 1, '8\r\n'],
    ]);
  });
});

describe('time', () => {
  it('expires items by seconds and by Unix time', async () => {
    const server = await bundled();
    const raw = await rawConnection(server);
    const { time } = await raw.stats();
    await raw.ask(`set a 0 100 0\r\n\r\nset b 0 ${time + 200} 0\r\n\r\nset c 0 0 0\r\n\r\n`);
    const left = async () => [...(await client(server.address).getMany(['a', 'b', 'c'])).keys()];
    for (const [seconds, expected] of [
      [90, ['a', 'b', 'c']],
      [10, ['b', 'c']],
      [100, ['c']],
      [1e8, ['c']],
    ]) {
      server.advanceTime(seconds);
      expect(await left()).toEqual(expected);
    }
  });

  it('flushes after a delay, staggered over a cluster, and spares what is written afterwards', async () => {
    const servers = await cluster(3);
    const singles = servers.addresses.map((address) => client(address));
    await client(servers.addresses).flushAll({ delay: 100, stagger: 100 });
    await Promise.all(singles.map((cache) => cache.set('a', 1)));
    const read = () => Promise.all(singles.map((cache) => cache.get('a')));
    expect(await read()).toEqual([1, 1, 1]);
    servers.advanceTime(100);
    expect(await read()).toEqual([undefined, 1, 1]);
    await singles[0].set('a', 2);
    servers.advanceTime(100);
    expect(await read()).toEqual([2, undefined, 1]);
  });
});

describe('UDP framing', () => {
  const fill = `set s 0 0 1\r\ns\r\nset t 0 0 1\r\nt\r\nset big 0 0 3000\r\n${'b'.repeat(3000)}\r\n`;

  it('packs a reply into one message by default', async () => {
    const server = await bundled({ udp: true });
    await (await rawConnection(server)).ask(fill);
    expect(await askOverUdp(server.port, 'get no s t\r\n')).toEqual([
      [0, 1, 'VALUE s 0 1\r\ns\r\nVALUE t 0 1\r\nt\r\nEND\r\n'],
    ]);
    const pieces = await askOverUdp(server.port, 'get big big\r\n');
    expect(pieces.map(([sequence, total]) => `${sequence}/${total}`)).toEqual([
      '0/5',
      '1/5',
      '2/5',
      '3/5',
      '4/5',
    ]);
  });

  describeWith('memcached', 'per item', () => {
    it('sends the same datagrams as memcached', async () => {
      const servers = [await bundled({ udp: true, udpFraming: 'per-item' }), await real({ udp: true })];
      for (const server of servers) await (await rawConnection(server)).ask(fill);
      for (const keys of ['s', 'no', 's no t no2', 'no no2', 'no no2 s', 's t', 'big big', 'no big no']) {
        const [ours, theirs] = await Promise.all(
          servers.map(({ port }) => askOverUdp(port, `get ${keys}\r\n`)),
        );
        expect(ours, keys).toEqual(theirs);
      }
    });
  });
});

describe('listening', () => {
  it('is on loopback with UDP off by default', async () => {
    expect(await bundled()).toMatchObject({
      address: expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      udpPort: undefined,
    });
  });

  it('reports a busy port, and a misspelt option', async () => {
    const { port } = await bundled();
    await expect(startServer({ port })).rejects.toThrow(/EADDRINUSE/);
    await expect(startServer({ memoryMB: 5 })).rejects.toThrow(/unknown option 'memoryMB'/);
  });

  it('answers a client that has finished sending', async () => {
    const raw = await rawConnection(await bundled());
    raw.socket.end('get a\r\n');
    expect(await raw.readToClose()).toBe('END\r\n');
  });
});
