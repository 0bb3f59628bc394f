import { REQUEST_MAGIC } from '../../shared/binary/packets.js';
import type { Engine } from '../engine.js';
import { BinarySession } from './binary-session.js';
import type { Outlet, Session } from './session.js';
import { TextSession } from './text-session.js';

/** A client's first byte decides its protocol, unless the server is pinned to one. */
export function openSession(
  engine: Engine,
  outlet: Outlet,
  firstBytes: Buffer,
  protocol = engine.settings.protocol,
): Session {
  const isBinary =
    protocol === 'auto' ? engine.dialect.hasBinary && firstBytes[0] === REQUEST_MAGIC : protocol === 'binary';
  return isBinary ? new BinarySession(engine, outlet) : new TextSession(engine, outlet);
}
