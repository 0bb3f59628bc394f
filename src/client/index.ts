export { createClient, type MemcachedClient } from './client.js';
export { type ErrorCode, MemcachedError } from './errors.js';
export type {
  Admin,
  CallOptions,
  CasEntry,
  CasResult,
  ClientEvents,
  ClientOptions,
  CounterOptions,
  DeleteOptions,
  ExpiringWriteOptions,
  FlushOptions,
  GetManyOptions,
  Serializer,
  ServerEntry,
  ServerMetrics,
  Servers,
  Stats,
  StoreOptions,
  Ttl,
  WriteOptions,
} from './types.js';
