import { connect } from 'node:net';
import { scriptedServer } from './wire.js';

/** A way to a server that can be cut off while the server keeps its contents. */
export async function switchable(target) {
  const path = { isOn: true, delayMs: 0, turns: 0 };
  const front = await scriptedServer((socket) => {
    if (!path.isOn) return socket.resetAndDestroy();
    const upstream = connect({ port: target.port, host: '127.0.0.1', noDelay: true });
    upstream.on('error', () => {}).on('close', () => socket.destroy());
    socket.on('close', () => upstream.destroy());
    let hasAnswered = true;
    socket.on('data', () => (hasAnswered && path.turns++, (hasAnswered = false))).pipe(upstream);
    let delivered = Promise.resolve();
    upstream.on('data', (chunk) => {
      const due = path.delayMs > 0 && new Promise((resolve) => setTimeout(resolve, path.delayMs));
      delivered = delivered.then(() => due).then(() => void ((hasAnswered = true), socket.write(chunk)));
    });
  });
  const cut = () => front.sockets.splice(0).forEach((socket) => socket.destroy());
  return Object.assign(path, {
    address: front.address,
    cut,
    off: () => ((path.isOn = false), cut()),
    on: () => void (path.isOn = true),
  });
}
