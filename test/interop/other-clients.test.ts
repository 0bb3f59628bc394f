// Clients that we didn't write, on the bundled server.

import { promisify } from 'node:util';
import Memcached from 'memcached';
import memjs from 'memjs';
import { expect, it, onTestFinished } from 'vitest';
import { bundled } from '../support/fixtures.js';
import { describeWith, PYTHON, run } from '../support/programs.js';

describeWith('libmemcached-tools', 'memccapable', () => {
  it.each([
    [27, ['-a']],
    [54, []],
  ])('passes all %i tests of %j', async (count, flags) => {
    const report = await run('memccapable', [...flags, '-h', '127.0.0.1', '-p', `${(await bundled()).port}`]);
    expect(report.match(/\[pass\]/g)).toHaveLength(count);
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

it.each([
  ['without', undefined, {}],
  ['with', { ada: 'secret' }, { username: 'ada', password: 'secret' }],
])('memjs %s credentials stores, reads, counts and expires', async (_, users, credentials) => {
  const server = await bundled({ users });
  const theirs = memjs.Client.create(server.address, { ...credentials, timeout: 20, conntimeout: 20 });
  onTestFinished(() => theirs.close());
  await theirs.set('a', 'é', { expires: 100 });
  await theirs.set('n', '1', {});
  expect([`${(await theirs.get('a')).value}`, (await theirs.increment('n', 4, {})).value]).toEqual(['é', 5]);
  server.advanceTime(100);
  expect((await theirs.get('a')).value).toBeNull();
});

/** Runs a program before and after its first value has expired. It prints that value, and a count, as JSON. */
async function expectStoresReadsCountsAndExpires(runProgram) {
  const server = await bundled();
  expect(JSON.parse(await runProgram(`${server.port}`, 'write'))).toEqual(['é', 5]);
  server.advanceTime(100);
  expect(JSON.parse(await runProgram(`${server.port}`, 'read'))).toEqual([null, 9]);
}

describeWith('php-memcached', "PHP's memcached extension", () => {
  it.each([false, true])('stores, reads, counts and expires, with binary: %s', (isBinary) => {
    const script = `$m = new Memcached();
      $m->setOptions([Memcached::OPT_BINARY_PROTOCOL => ${isBinary}, Memcached::OPT_TCP_NODELAY => true]);
      $m->addServer('127.0.0.1', (int) $argv[1]);
      if ($argv[2] == 'write') { $m->set('a', 'é', 100); $m->set('n', 1); }
      echo json_encode([$m->getMulti(['a', 'absent'])['a'] ?? null, $m->increment('n', 4)]);`;
    return expectStoresReadsCountsAndExpires((...args) => run('php', ['-r', script, ...args]));
  });
});

describeWith('ruby-dalli', 'Dalli', () => {
  it('stores, reads, counts and expires', () => {
    const script = `c = Dalli::Client.new("127.0.0.1:#{ARGV[0]}", socket_timeout: 20)
      (c.set('a', "\\u00e9", 100); c.incr('n', 1, 0, 1)) if ARGV[1] == 'write'
      puts JSON.generate([c.get_multi('a', 'absent')['a'], c.incr('n', 4)])`;
    return expectStoresReadsCountsAndExpires((...args) =>
      run('ruby', ['-rdalli', '-rjson', '-e', script, ...args]),
    );
  });
});
