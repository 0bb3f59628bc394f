// Recognises the items of the Keyv store.

import { hashedKey } from '../../client/adapters/keyv-keys.js';

const KEY = /^(.*?)keyv(?::[\w-]{43}$|[:/]((?:[^:%]|%[\dA-F]{2})*):)/s;
const VALUE = /^([\w-]{12})(?:[:=](.*))?$/s;

export interface KeyvItem {
  readonly token: string;
  /** Absent for the item that holds a namespace's token. */
  readonly entry: string | undefined;
  /** That item's key. A hashed key doesn't show its namespace. */
  readonly tokenKey: string | undefined;
}

export function asKeyvItem(key: string, value: unknown): KeyvItem | undefined {
  const [, prefix, namespace] = KEY.exec(key) ?? [];
  const [, token, entry] = (typeof value === 'string' && VALUE.exec(value)) || [];
  if (prefix === undefined || token === undefined) return undefined;
  if (namespace === undefined) return { token, entry, tokenKey: undefined };
  return entry === undefined
    ? undefined
    : { token, entry, tokenKey: prefix + hashedKey(decodeURIComponent(namespace)) };
}
