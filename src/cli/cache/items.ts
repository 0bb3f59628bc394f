// Reads any item, whoever wrote it. What can't be decoded is given as text or bytes.

import { isUtf8 } from 'node:buffer';
import { type MemcachedClient, type Serializer, serializers } from '../../client/index.js';
import { JSON_TEXT } from '../../client/values/by-type.js';
import { IS_VERBATIM } from '../../client/values/codec.js';
import { type CompressionFormat, FORMAT, OWN_FORMAT, type Plain } from '../../client/values/compression.js';
import { hasMarkedFlags, Marked, readMarked } from '../../client/values/marked.js';
import { fromWireText } from '../../shared/keys.js';
import { MIB } from '../../shared/limits.js';
import { ifJson } from '../text/indent-json.js';
import { asKeyvItem, type KeyvItem } from './keyv-items.js';

const MAX_INFLATED_BYTES = 64 * MIB;

/** Each is recognised by a mark or a checksum, so trying them in turn can't give a wrong value. */
const COMPRESSIONS = [serializers.python, serializers.php]
  .map((serializer) => (serializer as Serializer & { [FORMAT]: CompressionFormat })[FORMAT])
  .concat(OWN_FORMAT);

/** Writes as the default serializer does, and reads the stored bytes and flags. */
export const verbatim = {
  encode: (value: unknown) => serializers.structured.encode(value),
  decode: (stored: Plain): Plain => stored,
  [FORMAT]: { ...OWN_FORMAT, flag: 0 },
  [IS_VERBATIM]: true,
};

export interface Item {
  readonly value: unknown;
  /** The value's own text, if it is stored as JSON. Parsing would round a large number. */
  readonly json: string | undefined;
  readonly flags: number;
  readonly storedBytes: number;
  readonly inflatedBytes: number | undefined;
  readonly isPlaceholder: boolean;
  readonly keyv: KeyvItem | undefined;
  /** It is a Keyv entry, and its namespace is known to have another token now. */
  readonly isCleared: boolean;
  readonly tags: { key: string; isCurrent: boolean }[];
}

/** The client has `verbatim`. `readOther` finds a tag or a token, which may live on another server than the value. */
export async function readItem(
  client: MemcachedClient,
  key: string,
  readOther: (key: string) => Promise<Plain | undefined> = (other) => client.get(other),
): Promise<Item | undefined> {
  const stored = await client.get<Plain>(key);
  if (stored === undefined) return undefined;
  const plain = await inflate(stored);
  const { data, flags } = plain;
  let inner = plain;
  const marked = hasMarkedFlags(flags)
    ? attempt(() =>
        readMarked({ source: data, start: 0, end: data.length, flags, keep: () => data }, (each) => {
          inner = { data: each.keep(), flags: each.flags };
        }),
      )
    : undefined;
  const stamps = marked instanceof Marked ? marked.stamps : [];
  const tags = stamps.map(async ([wireKey, version]) => {
    const tagKey = fromWireText(wireKey);
    return { key: tagKey, isCurrent: (await readOther(tagKey))?.data.toString() === version };
  });
  const decoded = attempt(() => serializers.structured.decode(inner));
  const keyv = attempt(() => asKeyvItem(key, decoded));
  return {
    value:
      keyv?.entry ??
      (decoded !== undefined ? decoded : isUtf8(inner.data) ? inner.data.toString() : inner.data),
    json: decoded !== undefined && inner.flags === JSON_TEXT ? inner.data.toString() : ifJson(keyv?.entry),
    keyv,
    isCleared:
      keyv?.tokenKey !== undefined && (await readOther(keyv.tokenKey))?.data.toString() !== keyv.token,
    flags: stored.flags,
    storedBytes: stored.data.length,
    inflatedBytes: plain === stored ? undefined : data.length,
    isPlaceholder: marked instanceof Marked && marked.nonce !== undefined,
    tags: await Promise.all(tags),
  };
}

async function inflate(stored: Plain): Promise<Plain> {
  for (const format of COMPRESSIONS) {
    if ((stored.flags & format.flag) === 0) continue;
    try {
      const plain = await format.unwrap(stored, { maxBytes: MAX_INFLATED_BYTES, call: { isSettled: false } });
      if (plain !== stored) return plain;
    } catch {
      // The flag means something else here.
    }
  }
  return stored;
}

function attempt<T>(decode: () => T): T | undefined {
  try {
    return decode();
  } catch {
    return undefined;
  }
}
