// Run it with `node --test`.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { createClient } from 'memwire';
import { startServer } from 'memwire/server';
import { createService, Database } from './http-service.js';

async function setUp(t) {
  const memcached = await startServer();
  const cache = createClient(memcached.address, { timeoutMs: 10_000 });
  const database = new Database();
  const service = createService(cache, database).listen(0, '127.0.0.1');
  await once(service, 'listening');
  t.after(async () => {
    service.close();
    await cache.close();
    await memcached.close();
  });
  const call = async (init, path = '/users/1') =>
    (await fetch(`http://127.0.0.1:${service.address().port}${path}`, init)).json();
  return { memcached, database, call };
}

test('a burst of requests reads the database once, and again after a minute', async (t) => {
  const { memcached, database, call } = await setUp(t);
  await Promise.all(Array.from({ length: 10 }, () => call()));
  assert.equal(database.reads, 1);
  memcached.advanceTime(60);
  assert.deepEqual([await call(), database.reads], [{ id: '1', name: 'Ada' }, 2]);
});

test('a change is seen at once', async (t) => {
  const { call } = await setUp(t);
  await call();
  await call({ method: 'PUT', body: 'Grace' });
  assert.equal((await call()).name, 'Grace');
});

test('a new user appears in the list at once', async (t) => {
  const { call } = await setUp(t);
  await call({}, '/users');
  await call({ method: 'PUT', body: 'Grace' }, '/users/2');
  assert.deepEqual(
    (await call({}, '/users')).map(({ name }) => name),
    ['Ada', 'Grace'],
  );
});

test('the 101st request in a minute is turned away', async (t) => {
  const { memcached, call } = await setUp(t);
  for (let i = 0; i < 100; i++) await call();
  assert.deepEqual(await call(), { error: 'too many requests' });
  memcached.advanceTime(60);
  assert.equal((await call()).name, 'Ada');
});

test('the service outlives its cache', async (t) => {
  const { memcached, call } = await setUp(t);
  await memcached.stop();
  assert.equal((await call()).name, 'Ada');
});
