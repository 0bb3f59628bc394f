// Real proxies in front of servers, which are closed when the test ends.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { bundled, keyRange, real } from './fixtures.js';
import { freePort } from './memcached.js';
import { NUTCRACKER, scratchFolder } from './programs.js';
import { rawConnection } from './wire.js';

export async function startTwemproxy(backends, { timeoutMs = 20_000 } = {}) {
  const port = await freePort();
  const config = join(scratchFolder(), 'proxy.yml');
  // Names keep the placement of keys the same whatever the ports are.
  const servers = backends.map(({ address }, i) => `    - ${address}:1 backend${i}\n`).join('');
  writeFileSync(
    config,
    `pool:\n  listen: 127.0.0.1:${port}\n  timeout: ${timeoutMs}\n  servers:\n${servers}`,
  );
  let stop;
  async function start() {
    const args = ['-c', config, '-a', '127.0.0.1', '-s', `${await freePort()}`];
    const proxy = spawn(NUTCRACKER, args, { stdio: 'ignore' });
    const exited = once(proxy, 'exit');
    stop = async () => void (proxy.kill('SIGKILL'), await exited);
    await vi.waitFor(() => rawConnection({ port }), { timeout: 20_000, interval: 5 });
  }
  onTestFinished(() => stop?.());
  await start();
  return { address: `127.0.0.1:${port}`, port, start, stop: () => stop() };
}

export function startBuiltInProxy(backends, { timeoutMs = 20_000 } = {}) {
  const routes = join(scratchFolder(), 'routes.lua');
  writeFileSync(
    routes,
    `settings{ backend_read_timeout = ${timeoutMs / 1000} }
pools{ main = { backends = { ${backends.map(({ address }) => `"${address}"`).join(', ')} } } }
routes{ default = route_direct{ child = "main" } }
`,
  );
  return real({ args: ['-o', `proxy_config=routelib,proxy_arg=${routes}`] });
}

// The first digits differ, as twemproxy's default hash keeps keys together that differ at the end only.
const KEYS = keyRange(120).map((key, i) => `${i}:${key}`);

/** Stores each key as its own value, without the client under test. */
async function fill(server) {
  const raw = await rawConnection(server);
  raw.send(`${KEYS.map((key) => `set ${key} 0 0 ${key.length}\r\n${key}\r\n`).join('')}`);
  for (let left = KEYS.length; left > 0; left--) await raw.readUntil('STORED\r\n');
}

// Each of the following gives an `address`, its `live` keys, which hold their own names, and its `dead` keys.

function partition(front, isDead) {
  const [live, dead] = [KEYS.filter((key) => !isDead(key)), KEYS.filter(isDead)];
  if (live.length < 20 || dead.length < 5) throw new Error(`${dead.length} dead keys make a poor test`);
  return { address: front.address, front, live, dead };
}

async function kill(backend, front) {
  const reply = await (await rawConnection(backend)).ask(`get ${KEYS.join(' ')}\r\n`);
  await backend.close();
  return partition(front, (key) => reply.includes(`VALUE ${key} `));
}

const threeBackends = () => Promise.all([real(), real(), real()]);

export async function kitWithDeadKeys() {
  const server = await bundled();
  await fill(server);
  const isDead = (key) => parseInt(key) % 3 === 0;
  server.faults.deadKeys(isDead);
  return partition(server, isDead);
}

export async function builtInProxyWithDeadBackend() {
  const backends = await threeBackends();
  const proxy = await startBuiltInProxy(backends);
  await fill(proxy);
  return kill(backends[0], proxy);
}

export async function twemproxyWithDeadBackend({ isVersionDead }) {
  const backends = await threeBackends();
  const proxy = await startTwemproxy(backends);
  await fill(proxy);
  // The backend that `version` goes to is the one that reads more than our `stats` meanwhile.
  const raws = await Promise.all(backends.map((backend) => rawConnection(backend)));
  const bytesRead = () => Promise.all(raws.map(async (raw) => (await raw.stats()).bytes_read));
  const before = await bytesRead();
  await (await rawConnection(proxy)).ask('');
  const growth = (await bytesRead()).map((bytes, i) => bytes - before[i]);
  const versioned = growth.indexOf(Math.max(...growth));
  const fleet = await kill(backends[(versioned + (isVersionDead ? 0 : 1)) % 3], proxy);

  const raw = await rawConnection(proxy);
  raw.send('version\r\n');
  const reply = await raw.readUntil('\r\n');
  if (reply.startsWith('VERSION') === isVersionDead) throw new Error(`version was answered with ${reply}`);
  return fleet;
}
