// UDP bulk gets beside a socket that parses nothing, and what they save when many clients fan out.

import { createClient } from 'memwire';
import { runContest } from './support/contest.js';
import { median, printTable, thousands, times } from './support/report.js';
import { ROWS } from './support/rows.js';
import { startMemcached } from './support/servers.js';

const [SERVERS, CLIENTS, KEYS_PER_CALL, ROUNDS, ROUND_MS] = [16, 50, 100, 5, 1000];

const row = { ...ROWS['getMany of 100, 4 callers'], serverOptions: { udp: true } };
const results = await runContest([
  { ...row, name: 'bare UDP socket' },
  { ...row, name: 'memwire over UDP', client: 'memwire', options: { transport: 'udp' } },
  { ...row, name: 'memwire over TCP', client: 'memwire' },
]);
const bare = results.get('bare UDP socket').rate;
printTable(
  'getMany of 100, 4 callers',
  [...results].map(([name, { rate }]) => ({
    Client: name,
    'Keys/s': thousands(rate),
    'To the bare socket': times(rate / bare),
  })),
);

const keys = Array.from({ length: 20_000 }, (_, i) => `post:${i}`);

async function fanOut(clients, transport) {
  const start = performance.now();
  let read = 0;
  await Promise.all(
    clients.map(async (cache, n) => {
      for (let call = n * 7; performance.now() - start < ROUND_MS; call++, read += KEYS_PER_CALL) {
        const first = (call * KEYS_PER_CALL) % keys.length;
        const found = await cache.getMany(keys.slice(first, first + KEYS_PER_CALL), { transport });
        if (found.size !== KEYS_PER_CALL || !found.get(keys[first]).startsWith(keys[first]))
          throw new Error('wrong values');
      }
    }),
  );
  return (read * 1000) / (performance.now() - start);
}

const servers = await Promise.all(Array.from({ length: SERVERS }, () => startMemcached({ udp: true })));
const connect = () =>
  createClient(
    servers.map(({ address }) => address),
    { timeoutMs: 10_000 },
  );
const observer = connect();
try {
  await observer.setMany(keys.map((key) => [key, key.padEnd(100)]));
  const rows = [];
  for (const transport of ['udp', 'tcp']) {
    const clients = Array.from({ length: CLIENTS }, connect);
    const rates = [];
    // The first round is the warm-up.
    for (let round = 0; round <= ROUNDS; round++) rates.push(await fanOut(clients, transport));
    const conns = [...(await observer.stats('conns')).values()];
    const listening = (fields) =>
      Object.entries(fields).filter(
        ([name, value]) => name.endsWith(':listen_addr') && value.startsWith('tcp'),
      ).length;
    // Less the observer's own.
    const connections = conns.reduce((sum, fields) => sum + listening(fields) - 1, 0);
    rows.push({
      Transport: transport.toUpperCase(),
      'Keys/s': thousands(median(rates.slice(1))),
      'Connections on the servers': connections,
    });
    await Promise.all(clients.map((cache) => cache.close()));
  }
  printTable(`${CLIENTS} clients on ${SERVERS} servers, ${KEYS_PER_CALL} keys a call`, rows);
} finally {
  await observer.close();
  await Promise.all(servers.map((server) => server.close()));
}
