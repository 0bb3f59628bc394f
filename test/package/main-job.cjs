// The package's main job, for an installed copy: 20,000 keys written with noreply, read back over TCP and UDP.

const assert = require('node:assert');

function valueOf(i) {
  if (i % 200 === 0) return Buffer.alloc(100_000 - i / 200, `${i}\r\n`);
  if (i % 50 === 1) return `日本語 ${i} 🎉`.repeat(i % 700);
  return [`naïve ${i}`, '', Buffer.alloc(i % 300, i), { i, text: 'END\r\n' }, i][i % 5];
}

module.exports = async function runMainJob({ createClient }, addresses) {
  const cache = createClient(addresses, { prefix: `${Math.random()}:`, timeoutMs: 30_000 });
  const warnings = [];
  cache.on('warning', (warning) => warnings.push(warning));
  const written = new Map(Array.from({ length: 20_000 }, (_, i) => [`clé:${i}`, valueOf(i)]));
  for (const [key, value] of written) cache.set(key, value, { noreply: true });

  const keys = [...written.keys()].flatMap((key, i) => (i % 20 === 0 ? [key, `absent:${i}`] : [key]));
  for (const transport of ['tcp', 'udp']) {
    const found = await cache.getMany(keys, { transport });
    assert.deepStrictEqual([...found], [...written]);
  }
  await cache.close();
  assert.deepStrictEqual(warnings, []);
};
