#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { startServer } from '../server.js';

const { values } = parseArgs({
  options: {
    port: { type: 'string', short: 'p', default: '11211' },
    listen: { type: 'string', short: 'l' },
    'udp-port': { type: 'string', short: 'U', default: '0' },
  },
});
const server = await startServer({
  port: Number(values.port),
  host: values.listen,
  udp: Number(values['udp-port']) || false,
});
console.log(`memwire is listening on ${server.address}`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void server.close());
