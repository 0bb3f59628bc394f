export { type MemcachedCluster, startCluster } from './cluster.js';
export type { ServerOptions } from './options.js';
export { type MemcachedServer, startServer } from './server.js';
