// Says what an item is, and gives its value as text.

import { inspect } from 'node:util';
import { type MemcachedClient, MemcachedError } from '../../client/index.js';
import type { Plain } from '../../client/values/compression.js';
import { type Item, readItem } from '../cache/items.js';
import type { ValueView } from '../cache/records.js';
import { hexDump } from '../text/format.js';
import { ifJson, indentJson } from '../text/indent-json.js';
import type { Fleet } from './fleet.js';

const MAX_CHARACTERS = 200_000;
const MAX_HEX_BYTES = 16 * 1024;

type Content = Pick<ValueView, 'kind' | 'text' | 'note'>;

const OWN_ITEMS: Readonly<Record<string, Omit<Content, 'text'>>> = {
  tag: { kind: 'Tag', note: "A tag's current version. Deleting it invalidates every value with this tag." },
  lock: { kind: 'Lock', note: 'A caller of getOrSet is loading a value, and the others wait for it.' },
  fresh: {
    kind: 'Freshness marker',
    note: 'When it expires, its value is stale and the next getOrSet reloads it.',
  },
};

export async function viewValue(
  fleet: Fleet,
  client: MemcachedClient,
  key: string,
): Promise<ValueView | undefined> {
  const item = await readItem(client, key, (other) => findAnywhere(fleet, other)).catch((error: unknown) => {
    if (!(error instanceof MemcachedError) || error.code !== 'INVALID_KEY') throw error;
    throw new Error("This key has a space or a control character, so memwire's client can't ask for it.");
  });
  if (item === undefined) return undefined;
  const { value, flags, storedBytes, inflatedBytes, tags } = item;
  const content = specialContent(key, item) ?? plainContent(item);
  const isHex = Buffer.isBuffer(value) && !item.isPlaceholder;
  return {
    ...content,
    ...(tags.some(({ isCurrent }) => !isCurrent) && {
      note: 'One of its tags was invalidated, so reading it is a miss.',
    }),
    text: content.text.slice(0, MAX_CHARACTERS),
    isCut: isHex ? value.length > MAX_HEX_BYTES : content.text.length > MAX_CHARACTERS,
    isHex,
    flags,
    storedBytes,
    inflatedBytes,
    tags,
  };
}

/** Only all servers together can say that an item is gone. */
async function findAnywhere(fleet: Fleet, key: string): Promise<Plain | undefined> {
  const reads = [...fleet.values()].map((client) => client.get<Plain>(key));
  for (const read of await Promise.allSettled(reads))
    if (read.status === 'fulfilled' && read.value) return read.value;
  await Promise.all(reads).catch((cause: Error) => {
    throw new Error(
      `Whether this value still counts depends on another item, which can't be read: ${cause.message}`,
      { cause },
    );
  });
  return undefined;
}

function specialContent(key: string, item: Item): Content | undefined {
  const { value, json, keyv, isCleared, isPlaceholder } = item;
  if (isPlaceholder)
    return {
      kind: 'Lease placeholder',
      text: '',
      note: 'A caller of getOrSet is loading this key. Until then, reading it is a miss.',
    };
  if (typeof value !== 'string') return undefined;
  const own = OWN_ITEMS[/memwire:(tag|lock|fresh):[\w-]{43}$/.exec(key)?.[1] ?? ''];
  if (own !== undefined) return { ...own, text: value };
  if (keyv === undefined) return undefined;
  if (keyv.entry === undefined)
    return {
      kind: 'Keyv namespace',
      text: value,
      note: "A namespace's token. Deleting it clears the namespace.",
    };
  const note = isCleared
    ? 'Its namespace was cleared, so reading it is a miss.'
    : `It counts while its namespace has the token ${keyv.token}.`;
  return { kind: 'Keyv entry', text: json === undefined ? value : indentJson(json), note };
}

function plainContent({ value, json }: Item): Content {
  if (json !== undefined) return { kind: 'JSON', text: indentJson(json) };
  if (Buffer.isBuffer(value)) return { kind: 'Bytes', text: hexDump(value.subarray(0, MAX_HEX_BYTES)) };
  if (typeof value === 'number' || typeof value === 'bigint') return { kind: 'Number', text: `${value}` };
  if (typeof value !== 'string') return { kind: 'Structured', text: inspect(value, { depth: 20 }) };
  return ifJson(value) ? { kind: 'JSON as text', text: indentJson(value) } : { kind: 'Text', text: value };
}
