import { type ClientOptions, createClient, type MemcachedClient, type Servers } from '../../client/index.js';
import { parseServers } from '../../client/model/endpoints.js';
import { verbatim } from '../cache/items.js';
import type { ServerFailure } from '../cache/records.js';

/** A client for each server, by address. A key is read where it was found, however the application places it. */
export type Fleet = ReadonlyMap<string, MemcachedClient>;

export function connectFleet(servers: Servers, options: ClientOptions): Fleet {
  return new Map(
    parseServers(servers).map(({ address, isSecure, auth }) => [
      address,
      createClient(address, {
        ...options,
        auth: auth ?? options.auth,
        tls: options.tls ?? (isSecure || undefined),
        serializer: verbatim,
      }),
    ]),
  );
}

export function failureOf(server: string, error: unknown): ServerFailure {
  return { server, error: (error as Error).message };
}
