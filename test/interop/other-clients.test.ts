// Clients that we didn't write, on the bundled server.

import { promisify } from 'node:util';
import Memcached from 'memcached';
import { expect, it, onTestFinished } from 'vitest';
import { bundled } from '../support/fixtures.js';
import { describeWith, PYTHON, run } from '../support/programs.js';

describeWith('libmemcached-tools', 'memccapable', () => {
  it('passes all 27 text tests', async () => {
    const report = await run('memccapable', ['-a', '-h', '127.0.0.1', '-p', `${(await bundled()).port}`]);
    expect(report.match(/\[pass\]/g)).toHaveLength(27);
    expect(report).toContain('All tests passed');
  });
});

describeWith('python3-pymemcache', 'pymemcache', () => {
  it('stores, reads, counts, swaps and reads stats', async () => {
    const script = `
import json, sys
from pymemcache.client.base import Client
c = Client(('127.0.0.1', int(sys.argv[1])), default_noreply=False)
c.set_many({'a': b'1', 'b': b'x' * 600000}, noreply=True)
token = c.gets('a')[1]
print(json.dumps([c.cas('a', b'5', token), c.cas('a', b'6', token), c.incr('a', 2), c.add('a', b''), c.touch('a', -1),
                  {k: len(v) for k, v in c.get_many(['a', 'b']).items()}, c.stats()[b'curr_items'], c.delete('b')]))`;
    const output = await run(PYTHON, ['-c', script, `${(await bundled()).port}`]);
    expect(JSON.parse(output)).toEqual([true, false, 7, false, true, { b: 600_000 }, 1, true]);
  });
});

it('the npm client memcached stores, reads, counts and reads stats', async () => {
  const server = await bundled();
  const theirs = new Memcached(server.address);
  onTestFinished(() => theirs.end());
  const call = (name, ...args) => promisify(theirs[name]).apply(theirs, args);
  await call('set', 'a', { text: 'é\r\n' }, 100);
  await call('set', 'n', 1, 0);
  expect(await call('incr', 'n', 4)).toBe(5);
  expect(await call('getMulti', ['a', 'n', 'absent'])).toEqual({ a: { text: 'é\r\n' }, n: 5 });
  expect(await call('version')).toMatchObject([{ major: '1', minor: '6' }]);
  expect(await call('items')).toMatchObject([{ 1: { number: 2 } }]);
  server.advanceTime(100);
  expect(await call('get', 'a')).toBeUndefined();
});
