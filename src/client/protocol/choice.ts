// The protocols, by the names that the option takes.

import { invalidArgument } from '../model/errors.js';
import type { Settings } from '../model/settings.js';
import { BinaryProtocol } from './binary/session.js';
import type { Protocol } from './protocol.js';
import { TextProtocol } from './text/session.js';

export type Feature = "transport 'udp'" | 'admin' | 'inspect' | 'keys' | 'watch' | 'hold';

const PROTOCOLS: Readonly<
  Record<Settings['protocol'], { Class: new () => Protocol; lacks: readonly Feature[] }>
> = {
  text: { Class: TextProtocol, lacks: [] },
  binary: { Class: BinaryProtocol, lacks: ["transport 'udp'", 'admin', 'inspect', 'keys', 'watch', 'hold'] },
};

export function createProtocol({ protocol }: Settings): Protocol {
  return new PROTOCOLS[protocol].Class();
}

export function requireFeature({ protocol }: Settings, feature: Feature): void {
  if (PROTOCOLS[protocol].lacks.includes(feature))
    throw invalidArgument(`${feature} can't be used with protocol: '${protocol}'`);
}
