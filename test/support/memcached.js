// Starts real memcached on loopback. Plain JavaScript, so that the benchmarks and scripts can use it too.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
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

export async function startMemcached({ udp = false, socketPath = undefined, args = [] } = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'memcached-'));
  // memcached creates this file once it listens.
  const portFile = join(folder, 'ports');
  try {
    for (let attempt = 1; ; attempt++) {
      const port = await freePort();
      const where = socketPath
        ? ['-s', socketPath]
        : ['-l', '127.0.0.1', '-p', `${port}`, '-U', udp ? `${port}` : '0'];
      const child = spawn(MEMCACHED, [...where, '-u', userInfo().username, '-t', '1', ...args], {
        env: { ...process.env, MEMCACHED_PORT_FILENAME: portFile },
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
