// Starts real memcached on loopback. Plain JavaScript, so that the benchmarks and scripts can use it too.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** MEMCACHED_BINARY points every test at another build. */
export const MEMCACHED = process.env.MEMCACHED_BINARY || 'memcached';

/** A port that was free a moment ago. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

export async function startMemcached({
  udp = false,
  socketPath = undefined,
  args = [],
  env = {},
  binary = MEMCACHED,
} = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'memcached-'));
  // memcached creates this file once it listens.
  const portFile = join(folder, 'ports');
  try {
    for (let attempt = 1; ; attempt++) {
      const port = await freePort();
      const where = socketPath
        ? ['-s', socketPath]
        : ['-l', '127.0.0.1', '-p', `${port}`, '-U', udp ? `${port}` : '0'];
      const child = spawn(binary, [...where, '-u', userInfo().username, '-t', '1', ...args], {
        env: { ...process.env, ...env, MEMCACHED_PORT_FILENAME: portFile },
        stdio: ['ignore', 'ignore', 'pipe'],
      });
      let complaint = '';
      child.stderr.on('data', (text) => (complaint += text));
      const exited = once(child, 'close');
      while (!existsSync(socketPath ?? portFile) && child.exitCode === null)
        await Promise.race([sleep(2), exited]);
      const close = async () => void (child.kill('SIGKILL'), await exited);
      if (child.exitCode === null)
        return { address: socketPath ?? `127.0.0.1:${port}`, port, pid: child.pid, close };
      await exited;
      if (attempt === 3) throw new Error(`memcached did not start: ${complaint}`);
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

export const SASLPASSWD = '/usr/sbin/saslpasswd2';

/** `memcached -S`, with one user. */
export async function startWithSasl({ username, password }, args = []) {
  const folder = mkdtempSync(join(tmpdir(), 'sasl-'));
  const database = join(folder, 'db');
  writeFileSync(join(folder, 'memcached.conf'), `mech_list: plain\nsasldb_path: ${database}\n`);
  execFileSync(SASLPASSWD, ['-p', '-a', 'memcached', '-c', '-f', database, username], { input: password });
  // Debian's own binary, since another may be built without SASL.
  const server = await startMemcached({
    binary: 'memcached',
    args: ['-S', ...args],
    env: { SASL_CONF_PATH: folder },
  });
  return { ...server, close: () => server.close().finally(() => rmSync(folder, { recursive: true })) };
}
