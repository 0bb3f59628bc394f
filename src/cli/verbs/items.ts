// `get`, `set`, `delete` and `flush`.

import { isUtf8 } from 'node:buffer';
import { createInterface } from 'node:readline/promises';
import { buffer } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { type Item, readItem } from '../cache/items.js';
import { hexDump } from '../text/format.js';
import { indentJson } from '../text/indent-json.js';
import { printableJson, printableLines } from '../text/printable.js';
import { wholeNumber } from './arguments.js';
import { print, printJson, tell } from './output.js';
import type { Verb } from './verb.js';

const { stdin, stdout, stderr } = process;

export const get: Verb = async ({ client, words: [key = ''], wantsJson }) => {
  const item = await readItem(client, key);
  const miss = whyMissing(item, client.serverFor(key));
  if (item === undefined || miss !== undefined) {
    if (stderr.isTTY) tell(`${key} ${miss}`);
    return false;
  }
  const { value, json } = item;
  if (json !== undefined) print(printableJson(wantsJson ? json.replace(/\s*\n\s*/g, '') : indentJson(json)));
  else if (typeof value === 'number' || typeof value === 'bigint') print(`${value}`);
  else if (Buffer.isBuffer(value)) {
    if (wantsJson) printJson({ base64: value.toString('base64') });
    else if (stdout.isTTY) print(hexDump(value));
    else stdout.write(value);
  } else {
    const text =
      typeof value === 'string'
        ? value
        : `${inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null })}\n`;
    if (wantsJson) printJson(text);
    else if (stdout.isTTY) print(printableLines(text).replace(/\n$/, ''));
    else stdout.write(text);
  }
  return true;
};

function whyMissing(item: Item | undefined, server: string): string | undefined {
  if (item === undefined) return `is not on ${server}`;
  if (item.isCleared) return 'is in a Keyv namespace that was cleared';
  if (item.isPlaceholder) return 'is being loaded';
  return item.tags.every(({ isCurrent }) => isCurrent) ? undefined : 'has a tag that was invalidated';
}

export const set: Verb = async ({ client, words: [key = '', word = ''], flags, wantsJson }) => {
  const ttl = wholeNumber(flags, 'ttl');
  const data = word === '-' ? await buffer(stdin) : Buffer.from(word);
  const stored = await client.set(key, isUtf8(data) ? data.toString() : data, { ttl });
  if (wantsJson) printJson({ key, stored });
  return stored;
};

export const remove: Verb = async ({ client, words: [key = ''], wantsJson }) => {
  const deleted = await client.delete(key);
  if (wantsJson) printJson({ key, deleted });
  else if (!deleted && stderr.isTTY) tell(`${key} is not on ${client.serverFor(key)}`);
  return deleted;
};

export const flush: Verb = async ({ client, flags, wantsJson }) => {
  const servers = [...client.metrics().keys()];
  if (flags.yes === undefined && !(await confirm(`Remove every key on ${servers.join(', ')}?`))) return false;
  await client.flushAll();
  if (wantsJson) printJson({ flushed: servers });
  return true;
};

async function confirm(question: string): Promise<boolean> {
  if (!stdin.isTTY) throw new Error('flush needs --yes when it has no terminal to ask on');
  const lines = createInterface({ input: stdin, output: stderr });
  const closed = new Promise<string>((resolve) => lines.once('close', () => resolve('')));
  const answer = await Promise.race([lines.question(`${question} [y/N] `).catch(() => ''), closed]);
  lines.close();
  return /^y(es)?$/i.test(answer.trim());
}
