// Everything that the benchmark can drive. `getMany` resolves to a function from a key's index to its value.

import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createClient } from 'memwire';
import { PEERS } from '../peers/clients.js';

const QUIETLY = { noreply: true };

function memwire(addresses, { transport, ...options } = {}, create = createClient) {
  const cache = create(addresses, options);
  const bulkOptions = transport && { transport };
  const get = (key) => cache.get(key);
  const set = (key, value) => cache.set(key, value);
  return {
    get,
    set,
    getJson: get,
    setJson: set,
    setQuietly: (key, value) => cache.set(key, value, QUIETLY),
    getMany: (keys) => cache.getMany(keys, bulkOptions).then((found) => (index) => found.get(keys[index])),
  };
}

/** Another build of memwire, to measure a change against. */
async function baseline(addresses, options) {
  return memwire(addresses, options, (await import(process.env.BENCH_BASELINE)).createClient);
}

/** The floor for one caller: a socket that writes a line and waits for the next read. */
async function bareSocket([address]) {
  let answer;
  const onread = { buffer: Buffer.alloc(65_536), callback: () => answer() };
  const socket = connect({ host: '127.0.0.1', port: address.split(':')[1], noDelay: true, onread });
  await once(socket, 'connect');
  const get = (key) => new Promise((resolve) => ((answer = resolve), socket.write(`get ${key}\r\n`)));
  return { get, isUnchecked: true };
}

/** The floor for UDP: a socket that sends 50 keys in a request, and looks at nothing but a reply's ID and end. */
async function bareUdp([address]) {
  const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 });
  socket.connect(Number(address.split(':')[1]), '127.0.0.1');
  await once(socket, 'connect');
  const answers = new Map();
  let lastId = 0;
  socket.on('message', (reply) => reply[reply.length - 3] === 0x44 && answers.get(reply.readUInt16BE(0))());
  const ask = (keys) =>
    new Promise((resolve) => {
      const request = Buffer.from(`\0\0\0\0\0\x01\0\0get ${keys.join(' ')}\r\n`);
      request.writeUInt16BE((lastId = (lastId + 1) % 65_536));
      answers.set(lastId, resolve);
      socket.send(request);
    });
  return { getMany: (keys) => Promise.all([ask(keys.slice(0, 50)), ask(keys.slice(50))]), isUnchecked: true };
}

export const PEER_NAMES = process.env.BENCH_BASELINE ? ['baseline'] : Object.keys(PEERS);
export const CLIENTS = { memwire, baseline, 'bare socket': bareSocket, 'bare UDP socket': bareUdp, ...PEERS };
