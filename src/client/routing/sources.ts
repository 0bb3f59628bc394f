// Where discovery gets the servers from.

import dns from 'node:dns';
import { failure } from '../model/errors.js';
import type { Operation } from '../model/operations.js';
import { distinctServers, type Endpoint, endpointAt } from '../model/endpoints.js';

/** Gives the servers, or `undefined` if those known should stay. `areAllDown` says so of the known ones. */
export type Source = (areAllDown: boolean) => Promise<Endpoint[] | undefined>;

export const NO_CLUSTER = "the endpoint doesn't know the command, so it is taken for a plain memcached";

/** An ElastiCache-style configuration: a version on one line, and `name|ip|port` for each node on the next. */
export function clusterConfig(
  endpoint: Endpoint,
  usesTls: boolean,
  ask: (op: Operation) => Promise<unknown>,
): Source {
  let knownVersion = -1;
  return async (areAllDown) => {
    const config = (await ask({ kind: 'clusterConfig' })) as string | undefined;
    if (config === undefined) throw failure({ code: 'REJECTED', reason: NO_CLUSTER });
    const [version = '', ...nodes] = config.trim().split(/\s+/);
    if (!/^\d+$/.test(version) || nodes.length === 0) throw new Error(`${endpoint.address} named no servers`);
    // A lower version is a node that lags behind, unless the whole cluster was replaced.
    if (Number(version) < knownVersion && !areAllDown) return undefined;
    const endpoints = nodes.map((node) => {
      const [name = '', ip = '', port = ''] = node.split('|');
      const named = endpointAt(name || ip, port, endpoint);
      // A certificate is issued for the name. The ring hashes it in any case, since it outlasts the IP address.
      return { ...(usesTls ? named : endpointAt(ip || name, port, endpoint)), ringName: named.ringName, ip };
    });
    knownVersion = Number(version);
    return endpoints;
  };
}

/** Each address of each name. */
export function addressRecords(names: readonly Endpoint[]): Source {
  const resolve = async (named: Endpoint): Promise<Endpoint[]> => {
    const records = await dns.promises.lookup(named.host!, { all: true });
    if (records.length === 0) throw new Error(`${named.host} has no address`);
    const { weight, udpPort, host: serverName } = named;
    return distinctServers(records).map((ip) => ({
      ...endpointAt(ip, named.port, named),
      weight,
      udpPort,
      serverName,
    }));
  };
  return async () => {
    const found = await Promise.all(names.map(resolve)).catch((cause: Error) => {
      throw failure({ code: 'CONNECTION', reason: cause.message, cause });
    });
    return [...new Map(found.flat().map((endpoint) => [endpoint.address, endpoint])).values()];
  };
}
