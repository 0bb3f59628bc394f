// The service of `bench/http.js`. Each message from the parent is answered with the counts since the last.

import { createServer } from 'node:http';
import { openClient } from './clients.js';
import { keyOf, preload, recordOf } from './workloads.js';

const [name, address] = process.argv.slice(2);
const client = name === 'no cache' ? undefined : await openClient(name, [address]);
if (client) await preload(client.setJson, recordOf);
const read = client ? (id) => client.getJson(keyOf(id)) : async (id) => recordOf(id);
let [lastId, requests, cpuBefore] = [0, 0, process.cpuUsage()];

const server = createServer(async (_, response) => {
  const ids = Array.from({ length: 5 }, () => (lastId = (lastId + 7919) % 20_000));
  // As a handler has it: first the user, and then what that leads to.
  const records = [await read(ids[0]), ...(await Promise.all(ids.slice(1).map(read)))];
  response.statusCode = records.every(({ id }, i) => id === ids[i]) ? 200 : 500;
  response.end(JSON.stringify(records[0]));
  requests++;
}).listen(0, '127.0.0.1', () => process.send(server.address().port));

process.on('message', () => {
  const { user, system } = process.cpuUsage(cpuBefore);
  process.send({ cpu: user + system, requests });
  [requests, cpuBefore] = [0, process.cpuUsage()];
});
