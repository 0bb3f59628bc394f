import type { MemcachedClient } from '../index.js';

/** Without `instanceof`, since the client may come from the package's other build. */
export function isClient(value: unknown): value is MemcachedClient {
  return typeof (value as Partial<MemcachedClient> | null | undefined)?.getMany === 'function';
}
