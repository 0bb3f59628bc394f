// Says what an item is, and gives its value as text.

import { inspect } from 'node:util';
import { type MemcachedClient, MemcachedError } from '../../client/index.js';
import type { Plain } from '../../client/values/compression.js';
import { type Item, readItem } from '../cache/items.js';
import type { ValueView } from '../cache/records.js';
import { hexDump } from '../text/format.js';
import { indentJson } from '../text/indent-json.js';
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
  const findTag = async (tagKey: string): Promise<Plain | undefined> =>
    (
      await Promise.all([...fleet.values()].map((each) => each.get<Plain>(tagKey).catch(() => undefined)))
    ).find(Boolean);
  const item = await readItem(client, key, findTag).catch((error: unknown) => {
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

function specialContent(key: string, item: Item): Content | undefined {
  const { value, isPlaceholder } = item;
  if (isPlaceholder)
    return {
      kind: 'Lease placeholder',
      text: '',
      note: 'A caller of getOrSet is loading this key. Until then, reading it is a miss.',
    };
  if (typeof value !== 'string') return undefined;
  const own = OWN_ITEMS[/memwire:(tag|lock|fresh):[\w-]{43}$/.exec(key)?.[1] ?? ''];
  if (own !== undefined) return { ...own, text: value };
  const [, token, entry] = (/keyv[:/]/.test(key) && /^([\w-]{12})(?:[:=](.*))?$/s.exec(value)) || [];
  if (token === undefined) return undefined;
  return entry === undefined
    ? { kind: 'Keyv namespace', text: token, note: "A namespace's token. Deleting it clears the namespace." }
    : {
        kind: 'Keyv entry',
        text: asJson(entry) ?? entry,
        note: `It counts while its namespace has the token ${token}.`,
      };
}

function plainContent({ value, json }: Item): Content {
  if (json !== undefined) return { kind: 'JSON', text: indentJson(json) };
  if (Buffer.isBuffer(value)) return { kind: 'Bytes', text: hexDump(value.subarray(0, MAX_HEX_BYTES)) };
  if (typeof value === 'number' || typeof value === 'bigint') return { kind: 'Number', text: `${value}` };
  if (typeof value !== 'string') return { kind: 'Structured', text: inspect(value, { depth: 20 }) };
  const indented = asJson(value);
  return indented === undefined ? { kind: 'Text', text: value } : { kind: 'JSON as text', text: indented };
}

function asJson(text: string): string | undefined {
  try {
    return typeof JSON.parse(text) === 'object' ? indentJson(text) : undefined;
  } catch {
    return undefined;
  }
}
