import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { describe, expect, it } from 'vitest';
import { parseArguments } from '../../src/cli/serve/parse-arguments.js';
import { startServer } from '../../src/server/index.js';
import { packet, parseResponses, setPacket } from '../support/binary.js';
import { makeCertificate } from '../support/certificates.js';
import { bundled, real, rejection } from '../support/fixtures.js';
import { describeWith, scratchFolder } from '../support/programs.js';
import { rawConnection } from '../support/wire.js';
import { converse } from './differential/compare.js';

const users = { ada: 'hunter2', zoë: 'pä:ss' };
const login = (credentials) => `set x 0 0 ${credentials.length}\r\n${credentials}\r\n`;
const sasl = (value, key = 'PLAIN') => packet('saslAuth', { key, value });

function authFile(content) {
  const path = join(scratchFolder(), 'users');
  writeFileSync(path, content);
  return path;
}

describeWith('memcached', 'text authentication, beside memcached', () => {
  it('serves nothing before the login, and everything after', async () => {
    const servers = [await bundled({ users }), await real({ args: ['-Y', authFile('ada:hunter2\n')] })];
    const attempts = [
      'get a\r\n',
      'version\r\n',
      'mg a v\r\n',
      'flush_all\r\n',
      'set a 0 0\r\n',
      login('ada'),
      login('ada wrong'),
      login('bob hunter2'),
      'set x 0 0 1\r\nada',
    ];
    // One at a time, because before the login memcached overwrites a reply that it has not sent yet.
    const [ours, theirs] = await Promise.all(
      servers.map(async (server) => {
        const raw = await rawConnection(server);
        let replies = '';
        for (const request of [...attempts, login('ada hunter2'), 'get x\r\n']) {
          raw.send(request);
          replies += await raw.readUntil('\r\n');
        }
        return replies;
      }),
    );
    expect(ours).toBe(theirs);
    expect(ours).toMatch(/^(CLIENT_ERROR .*\r\n){9}STORED\r\nEND\r\n$/);
  });
});

describe('with users', () => {
  it('SASL PLAIN admits the right password only', async () => {
    const server = await bundled({ users });
    const statuses = async (...packets) =>
      parseResponses(await converse(server, packets)).map(({ status }) => status);
    expect(await statuses(packet('version'), setPacket('a', 'x'), packet('version'))).toEqual([0, 0x20]);
    expect(
      await statuses(sasl('\0ada\0wrong'), sasl(''), sasl('\0ada\0hunter2', 'CRAM-MD5'), packet('noop')),
    ).toEqual([0x20, 0x20, 0x20, 0x20]);
    expect(server.keys()).toEqual([]);
    expect(
      await statuses(
        packet('saslList'),
        sasl(Buffer.from('\0zoë\0pä:ss').toString('latin1')),
        setPacket('a', 'x'),
      ),
    ).toEqual([0, 0, 0]);
    expect(server.stats()).toMatchObject({ auth_cmds: 4, auth_errors: 3, curr_items: 1 });
  });

  it('no password is logged, even from a client that gets the login wrong', async () => {
    const lines = [];
    const server = await bundled({ users, verbosity: 2, log: (line) => lines.push(line) });
    await converse(server, [
      'ada hunter2\r\n',
      'set x 0 0 1\r\nada hunter2\r\n',
      login('ada hunter2'),
      'get a\r\n',
    ]);
    await converse(server, [sasl('\0ada\0hunter2')]);
    expect(lines).toEqual(expect.arrayContaining(['<1 get a', '<2 binary sasl_auth PLAIN']));
    expect(lines.join()).not.toContain('hunter2');
  });

  it('UDP is refused, and so are users that could never log in', async () => {
    await expect(startServer({ users, udp: true })).rejects.toThrow(/UDP can't be combined/);
    expect((await rejection(startServer({ users: { ada: 'hunter2 x' } }))).message).toMatch(
      /^users must be [^2]*$/,
    );
  });
});

describe('-Y', () => {
  const untidy = '\ufeff\r\nada:hunter2 \r\n\r\n  \r\nzoë:pä:ss';
  it.each([
    ['clean', 'ada:hunter2\nzoë:pä:ss\n'],
    ['untidy', untidy],
    ['UTF-16', Buffer.from(untidy, 'utf16le')],
    ['big-endian', Buffer.from(untidy, 'utf16le').swap16()],
  ])('reads a %s file', (_, content) =>
    expect(parseArguments(['-Y', authFile(content)]).options.users).toEqual(users),
  );

  it.each([
    ['ada:x\nhunter2\n', /line 2 must be user:password, without/],
    ['\n', /no user/],
    ['a:1\na:2', /twice/],
    [Buffer.from('zoë:x', 'latin1'), /UTF-8/],
  ])('refuses %j', (content, message) =>
    expect(() => parseArguments(['-Y', authFile(content)])).toThrow(message),
  );
});

describeWith('openssl', 'TLS', () => {
  async function askOverTls({ port }, options, request = 'version\r\n') {
    const socket = connect({ port, host: '127.0.0.1', ...options });
    const raw = await rawConnection({ port }, socket);
    socket.end(request, 'latin1');
    return raw.readToClose();
  }
  const optionsOf = (settings) => parseArguments(['-p', '0', '-Z', '-o', settings]).options;

  it('serves text and binary, and shrugs off a client in the clear', async () => {
    const { cert, certFile, keyFile } = await makeCertificate();
    const server = await bundled(optionsOf(`ssl_chain_cert=${certFile},ssl_key=${keyFile}`));
    expect(await converse(server, ['version\r\n'])).not.toContain('VERSION');
    expect(await askOverTls(server, { ca: cert })).toBe('VERSION 1.6.18\r\n');
    expect(parseResponses(await askOverTls(server, { ca: cert }, packet('version')))).toMatchObject([
      { value: '1.6.18' },
    ]);
  });

  it('with ssl_verify_mode=2 serves only clients that its authority vouches for', async () => {
    const [own, trusted, stranger] = [
      await makeCertificate(),
      await makeCertificate(),
      await makeCertificate(),
    ];
    const server = await bundled(
      optionsOf(
        `ssl_chain_cert=${own.certFile},ssl_key=${own.keyFile},ssl_ca_cert=${trusted.certFile},ssl_verify_mode=2`,
      ),
    );
    const replies = [];
    for (const { cert, key } of [trusted, stranger, {}])
      replies.push(await askOverTls(server, { ca: own.cert, cert, key }));
    expect(replies).toEqual(['VERSION 1.6.18\r\n', '', '']);
  });

  it('hangs up on a client that leaves before the handshake', async () => {
    const { cert, key } = await makeCertificate();
    expect(await converse(await bundled({ tls: { cert, key } }), [])).toBe('');
  });

  it('closes with a handshake still open, and names a key that does not fit', async () => {
    const [{ cert, key, certFile }, other] = [await makeCertificate(), await makeCertificate()];
    const server = await bundled({ tls: { cert, key } });
    const silent = await rawConnection(server);
    await Promise.all([server.close(), once(silent.socket, 'close').catch(() => {})]);
    expect(() => optionsOf(`ssl_chain_cert=${certFile},ssl_key=${other.keyFile}`)).toThrow(
      /not a PEM certificate and its key/,
    );
    expect(() => parseArguments(['-Z'])).toThrow(/needs -o ssl_chain_cert/);
  });
});
