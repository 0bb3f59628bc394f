// Servers and clients that are closed when the test ends.

import { describe, onTestFinished } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { startCluster, startServer } from '../../src/server/index.js';
import { startMemcached } from './memcached.js';
import { describeWith } from './programs.js';

export function closedAfterTest(resource) {
  onTestFinished(() => resource.close());
  return resource;
}

export const bundled = async (options?) => closedAfterTest(await startServer(options));
export const cluster = async (count, options?) => closedAfterTest(await startCluster(count, options));
export const real = async (options?) => closedAfterTest(await startMemcached(options));

/** Its timeout is long, so that a busy machine can't fail a test that isn't about timeouts. */
export const client = (servers, options?) =>
  closedAfterTest(createClient(servers, { timeoutMs: 20_000, ...options }));

/** Runs the same tests on the bundled server and on real memcached. `start` gives one with UDP on. */
export function describeOnBothServers(title, body) {
  describe(`${title}, on the bundled server`, () => body(() => bundled({ udp: true })));
  describeWith('memcached', `${title}, on memcached`, () => body(() => real({ udp: true })));
}

export function recordEvents(emitter, name) {
  const events = [];
  emitter.on(name, (...args) => events.push(args.length === 1 ? args[0] : args));
  return events;
}

/** The error that a promise rejects with. */
export function rejection(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`expected a rejection, and got ${String(value)}`)),
    (error) => error,
  );
}

export const range = (length) => Array.from({ length }, (_, i) => i);
export const keyRange = (length, prefix = 'key') => range(length).map((i) => `${prefix}:${i}`);
