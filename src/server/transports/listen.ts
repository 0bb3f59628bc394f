// Opens everything that a server's settings ask for, or nothing.

import type { Engine } from '../engine.js';
import { placesOf } from '../settings.js';
import { listenForDatagrams } from './datagram-listener.js';
import type { Listener } from './listener.js';
import { listenForStreams } from './stream-listener.js';

/** A free TCP port's number may be taken on UDP, or on a second address. */
const ATTEMPTS_ON_A_FREE_PORT = 20;

/** Listens, and notes the ports in `engine`. Ports noted there before are used again. */
export async function listen(engine: Engine): Promise<Listener[]> {
  const mayChoosePort = engine.port === 0 && engine.settings.port === 0;
  for (let attempt = 1; ; attempt++) {
    const listeners: Listener[] = [];
    try {
      await openListeners(engine, listeners);
      return listeners;
    } catch (error) {
      await Promise.all(listeners.map((listener) => listener.close()));
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      if (!isTaken || !mayChoosePort || listeners.length === 0 || attempt === ATTEMPTS_ON_A_FREE_PORT)
        throw error;
    }
  }
}

async function openListeners(engine: Engine, listeners: Listener[]): Promise<void> {
  const { settings } = engine;
  const open = async (opening: Promise<Listener>): Promise<number> => {
    const listener = await opening;
    listeners.push(listener);
    return listener.port;
  };
  if (settings.socketPath !== undefined) {
    await open(listenForStreams(engine, { path: settings.socketPath }));
    return;
  }
  const places = placesOf(settings);
  // Addresses without a port of their own share one.
  let sharedPort = settings.port;
  let { udpPort } = engine;
  const ports: number[] = [];
  for (const [i, { host, port: ownPort, protocol }] of places.entries()) {
    const port = await open(
      listenForStreams(engine, { host, port: engine.ports[i] ?? ownPort ?? sharedPort }, protocol),
    );
    ports.push(port);
    if (ownPort === undefined) sharedPort = port;
    if (settings.udp === false || places.findIndex((each) => each.host === host) < i) continue;
    udpPort = await open(
      listenForDatagrams(engine, host, udpPort ?? (settings.udp === true ? port : settings.udp)),
    );
  }
  engine.ports = ports;
  engine.udpPort = udpPort;
}
