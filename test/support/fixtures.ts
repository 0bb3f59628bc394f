// Servers and clients that are closed when the test ends.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, onTestFinished } from 'vitest';
import { createClient } from '../../src/client/index.js';
import { startCluster, startServer } from '../../src/server/index.js';
import { sharedCertificate } from './certificates.js';
import { startMemcached } from './memcached.js';
import { describeWith, IS_NEW_MEMCACHED, scratchFolder } from './programs.js';
import { authorities } from './wire.js';

export function closedAfterTest(resource) {
  onTestFinished(() => resource.close());
  return resource;
}

export const bundled = async (options?) => closedAfterTest(await startServer(options));
/** The bundled server, in the dialect of the memcached that `real` starts. */
export const twin = (options?) => bundled({ dialect: IS_NEW_MEMCACHED ? '1.6.45' : '1.6', ...options });
export const cluster = async (count, options?) => closedAfterTest(await startCluster(count, options));
export const real = async (options?) => closedAfterTest(await startMemcached(options));

/** Real `memcached -Z`. `client` and `rawConnection` use TLS for it without being told. */
export async function realWithTls() {
  const { cert, key } = await sharedCertificate();
  const file = join(scratchFolder(), 'server.pem');
  writeFileSync(file, Buffer.concat([cert, key]));
  const server = await real({ args: ['-Z', '-o', `ssl_chain_cert=${file},ssl_key=${file}`] });
  authorities.set(server.address, cert);
  onTestFinished(() => void authorities.delete(server.address));
  return server;
}

const binaryAddresses = new Set();

/** `client` speaks the binary protocol to this server without being told. */
export function inBinary(server) {
  binaryAddresses.add(server.address);
  onTestFinished(() => void binaryAddresses.delete(server.address));
  return server;
}

/** Its timeout is long, so that a busy machine can't fail a test that isn't about timeouts. */
export function client(servers, options?) {
  const ca = authorities.get([servers].flat()[0]);
  const protocol = binaryAddresses.has([servers].flat()[0]) ? 'binary' : undefined;
  return closedAfterTest(
    createClient(servers, { timeoutMs: 20_000, protocol, ...(ca && { tls: { ca } }), ...options }),
  );
}

/** Runs the same tests of a server on the bundled server and on real memcached. `start` gives one with UDP on. */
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

/** What each call gave: its value, or its error's code. */
export async function outcomesOf(calls) {
  return (await Promise.allSettled(calls)).map(({ value, reason }) => reason?.code ?? value);
}

export const range = (length) => Array.from({ length }, (_, i) => i);
export const keyRange = (length, prefix = 'key') => range(length).map((i) => `${prefix}:${i}`);
