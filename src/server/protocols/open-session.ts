import type { Engine } from '../engine.js';
import type { Outlet, Session } from './session.js';
import { TextSession } from './text-session.js';

export function openSession(engine: Engine, outlet: Outlet): Session {
  return new TextSession(engine, outlet);
}
