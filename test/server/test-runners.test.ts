// The test kit under what test runners do to a process.

import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { bundled, client, cluster, keyRange, outcomesOf } from '../support/fixtures.js';
import { run, scratchFolder } from '../support/programs.js';

const FAKERS = {
  'node:test':
    "const { mock } = require('node:test'); mock.timers.enable(); const restore = () => mock.timers.reset();",
  sinon:
    "const { uninstall: restore } = require('@sinonjs/fake-timers').install({ toNotFake: ['nextTick'] });",
};

it.each(
  Object.keys(FAKERS).flatMap((name) => [
    [name, ''],
    [name, 'restore();'],
  ]),
)('works with the timers of %s faked before the import, then %j', async (name, then) => {
  const script = `${FAKERS[name]}
    const [{ createClient }, { startServer }] = [require('memwire'), require('memwire/server')];
    ${then}
    startServer().then(async (server) => {
      const cache = createClient(server.address, { timeoutMs: 20_000 });
      await cache.set('a', 1, { ttl: 40 * 24 * 3600 });
      server.faults.delay(5, { count: 1 });
      const value = await cache.get('a');
      server.faults.stall();
      const { code } = await cache.get('a', { timeoutMs: 10 }).catch((error) => error);
      server.faults.clear();
      require('node:fs').writeSync(1, [value, code, Math.round(server.peek('a').ttl / 3600 / 24)].join());
      await cache.close();
      await server.close();
    });`;
  expect(await run(process.execPath, ['--no-warnings', '-e', script])).toBe('1,TIMEOUT,40');
});

it('gives each worker of node:cluster ports of its own', async () => {
  const file = join(scratchFolder(), 'cluster.cjs');
  writeFileSync(
    file,
    `const cluster = require('node:cluster');
    const ports = [];
    if (cluster.isWorker)
      require(${JSON.stringify(resolve('dist/server.cjs'))}).startServer({ udp: 0 }).then(({ port, udpPort }) => process.send([port, 'udp' + udpPort]));
    else for (const worker of [cluster.fork(), cluster.fork()]) worker.on('message', (pair) => {
      if (ports.push(...pair) < 4) return;
      console.log(new Set(ports).size);
      for (const each of Object.values(cluster.workers)) each.process.kill();
    });`,
  );
  expect(await run(process.execPath, [file], { env: { ...process.env, FORCE_COLOR: '0' } })).toBe('4\n');
});

it.each(['split', 'error'])('lets no write that a %s fault held up land after reset', async (kind) => {
  const server = await bundled();
  const cache = client(server.address, { retries: 0 });
  const fault = server.faults[kind]();
  const writes = outcomesOf(keyRange(2000).map((key) => cache.set(key, 1)));
  while (fault.hits === 0) await new Promise(setImmediate);
  server.reset();
  await writes;
  expect(server.keys()).toEqual([]);
});

it('starts the rest of a cluster after one member was closed', async () => {
  const servers = await cluster(2);
  await servers.servers[0].close();
  await servers.stop();
  await servers.start();
  expect(await outcomesOf(servers.addresses.map((address) => client(address).set('a', 1)))).toEqual([
    expect.any(String),
    true,
  ]);
});
