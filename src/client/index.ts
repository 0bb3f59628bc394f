export { createClient, type MemcachedClient } from './client.js';
export { type ErrorCode, MemcachedError } from './model/errors.js';
export type {
  Admin,
  CallOptions,
  CallTrace,
  CasEntry,
  CasResult,
  ClientEvents,
  ClientOptions,
  CounterOptions,
  DeleteOptions,
  ExpiringWriteOptions,
  FlushOptions,
  GetManyOptions,
  GetOrSetOptions,
  Reply,
  Serializer,
  ServerEntry,
  ServerMetrics,
  Servers,
  Stats,
  StoreOptions,
  Ttl,
  UpdateOptions,
  WriteOptions,
} from './model/types.js';
export { serializers } from './values/foreign.js';
