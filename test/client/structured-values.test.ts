import { expect, it } from 'vitest';
import { serializers } from '../../src/client/index.js';
import { bundled, client, rejection } from '../support/fixtures.js';
import { rawConnection } from '../support/wire.js';

const serializer = serializers.structured;

it('round-trips what JSON loses, at any depth, compressed and tagged too', async () => {
  const cache = client((await bundled()).address, { serializer, compress: true });
  const value = [
    new Map([[1n, new Set([new Date(5), Buffer.of(1), NaN, undefined])]]),
    Uint16Array.of(9),
    'x'.repeat(5000),
  ];
  await Promise.all([cache.set('a', value), cache.set('b', value, { tags: ['t'] }), cache.set('n', 1)]);
  expect([await cache.get('a'), await cache.get('b'), await cache.incr('n')]).toStrictEqual([
    value,
    value,
    2,
  ]);
  for (const bad of [undefined, { f() {} }])
    expect((await rejection(cache.set('a', bad))).code).toBe('INVALID_ARGUMENT');
});

it('has the flags 1024, and reads a fixed vector', async () => {
  const server = await bundled();
  await (await rawConnection(server)).ask('set planted 1024 0 9\r\n\xff\x0f;I\x02I\x04:\x02\r\n');
  const cache = client(server.address, { serializer });
  await cache.set('written', new Set());
  expect([await cache.get('planted'), server.peek('written').flags]).toEqual([new Map([[1, 2]]), 1024]);
});

it('is named by the default serializer, which refuses a Map and what it wrote', async () => {
  const { address } = await bundled();
  await client(address, { serializer }).set('a', new Map());
  for (const call of [client(address).set('b', new Map()), client(address).get('a')])
    expect((await rejection(call)).message).toContain('serializers.structured');
});
