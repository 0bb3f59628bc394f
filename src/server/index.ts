export { type ClusterOptions, type MemcachedCluster, startCluster } from './cluster.js';
export type { ListenAddress, ServerOptions } from './options.js';
export { type MemcachedServer, startServer } from './server.js';
export type { Fault, Faults, FaultScope } from './faults/faults.js';
export type { StoredItem } from './inspect.js';
export type { CommandEvent, CommandOutcome, ServerEvents } from './activity/commands.js';
