// The keys of the Keyv store's items. They are a stored format.

import { createHash } from 'node:crypto';

/** The item of a key, or without one the item of the namespace's token. */
export function hashedKey(namespace: string | undefined, ...key: [key?: string]): string {
  return `keyv:${createHash('sha256')
    .update(JSON.stringify([namespace ?? '', ...key]))
    .digest('base64url')}`;
}

/** Throws if either has a lone surrogate. */
export function readableKey(namespace: string, key: string): string {
  // Keyv 5 has put the namespace in front already. The two openings keep its `users:ada` apart from an `ada`.
  const isPrefixed = key.startsWith(`${namespace}:`);
  const rest = encodeURI(isPrefixed ? key.slice(namespace.length + 1) : key);
  return `keyv${isPrefixed ? ':' : '/'}${encodeURIComponent(namespace)}:${rest}`;
}
