// A test with a server of its own, whose clock it moves. Run it with `node --test`.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createClient } from 'memwire';
import { startServer } from 'memwire/server';

test('a session expires after an hour', async (t) => {
  const server = await startServer();
  const cache = createClient(server.address);
  t.after(() => cache.close().then(() => server.close()));

  await cache.set('session:1', { user: 'ada' }, { ttl: 3600 });
  server.advanceTime(3500);
  assert.deepEqual(await cache.get('session:1'), { user: 'ada' });
  server.advanceTime(100);
  assert.equal(await cache.get('session:1'), undefined);
});
