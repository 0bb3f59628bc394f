// From the words of one line to a request. The checks run in memcached's order, because the
// first one that fails decides the error line, and whether `noreply` silences it.

import { MAX_KEY_BYTES } from '../keys.js';
import { parseInt32, parseLength, parseUint32, parseUint64 } from '../numbers.js';
import { parseMeta, parseMetaDebug } from './meta-grammar.js';
import { BAD_DELETE, BAD_DELTA, BAD_EXPTIME, BAD_FORMAT, ERROR } from './replies.js';
import { type CounterVerb, fatal, invalid, type StorageVerb, type TextRequest } from './requests.js';

/** The commands that a server understands. Any other is answered with `ERROR`. */
export type Grammar = ReadonlyMap<string, Syntax>;

/** Stands for every command that a grammar lacks. No word has a space. */
const UNKNOWN = ' ';

export interface Syntax {
  /** The fewest and the most words, the command included. */
  readonly words: readonly [min: number, max: number];
  readonly parse: (words: string[]) => TextRequest;
}

function endsInNoreply(words: string[]): boolean {
  return words[words.length - 1] === 'noreply';
}

function parseStorage(words: string[]): TextRequest {
  const command = words[0] as StorageVerb;
  const key = words[1]!;
  const noreply = endsInNoreply(words);
  const flags = parseUint32(words[2]!);
  const exptime = parseInt32(words[3]!);
  const bytes = parseLength(words[4]!);
  const cas = command === 'cas' ? parseUint64(words[5]!) : undefined;
  if (flags === undefined || exptime === undefined || bytes === undefined)
    return invalid(command, BAD_FORMAT, noreply);
  if (key.length > MAX_KEY_BYTES || (command === 'cas' && cas === undefined))
    return invalid(command, BAD_FORMAT, noreply);
  return { kind: 'storage', command, noreply, key, flags, exptime, cas, bytes, data: undefined };
}

function parseRetrieval(words: string[]): TextRequest {
  const command = words[0]!;
  const touches = command === 'gat' || command === 'gats';
  const exptime = touches ? parseInt32(words[1]!) : undefined;
  if (touches && exptime === undefined) return invalid(command, BAD_EXPTIME);
  const keys = words.slice(touches ? 2 : 1);
  if (keys.some((key) => key.length > MAX_KEY_BYTES)) return invalid(command, BAD_FORMAT);
  return { kind: 'retrieval', command, noreply: false, keys, withCas: command.length === 4, exptime };
}

function parseDelete(words: string[]): TextRequest {
  const key = words[1]!;
  const noreply = words.length > 2 && endsInNoreply(words);
  const extra = words.slice(2, noreply ? -1 : undefined);
  if (extra.length > 1 || (extra.length === 1 && extra[0] !== '0'))
    return invalid('delete', BAD_DELETE, noreply);
  if (key.length > MAX_KEY_BYTES) return invalid('delete', BAD_FORMAT, noreply);
  return { kind: 'delete', command: 'delete', noreply, key, hold: 0 };
}

function parseDeleteWithHold([, key = '', time = '0']: string[]): TextRequest {
  const hold = parseInt32(time);
  if (key.length > MAX_KEY_BYTES || hold === undefined) return invalid('delete', BAD_FORMAT);
  return { kind: 'delete', command: 'delete', noreply: false, key, hold };
}

function parseCounter(words: string[]): TextRequest {
  const command = words[0] as CounterVerb;
  const key = words[1]!;
  const noreply = endsInNoreply(words);
  if (key.length > MAX_KEY_BYTES) return invalid(command, BAD_FORMAT, noreply);
  const delta = parseUint64(words[2]!);
  if (delta === undefined) return invalid(command, BAD_DELTA, noreply);
  return { kind: 'counter', command, noreply, key, delta };
}

function parseTouch(words: string[]): TextRequest {
  const key = words[1]!;
  const noreply = endsInNoreply(words);
  if (key.length > MAX_KEY_BYTES) return invalid('touch', BAD_FORMAT, noreply);
  const exptime = parseInt32(words[2]!);
  if (exptime === undefined) return invalid('touch', BAD_EXPTIME, noreply);
  return { kind: 'touch', command: 'touch', noreply, key, exptime };
}

function parseAdmin(words: string[], noreply = false): TextRequest {
  return { kind: 'admin', command: words[0]!, noreply, args: words.slice(1) };
}

function parseQuietAdmin(words: string[]): TextRequest {
  return parseAdmin(words, endsInNoreply(words));
}

function parseSlabs(words: string[]): TextRequest {
  return words[1] === 'automove' && words.length > 2 ? parseQuietAdmin(words) : parseAdmin(words);
}

function syntax(commands: string, min: number, max: number, parse: Syntax['parse']): [string, Syntax][] {
  return commands.split(' ').map((command) => [command, { words: [min, max], parse }]);
}

export const GRAMMAR_1_6: Grammar = new Map([
  ...syntax('get gets gat gats', 2, Infinity, parseRetrieval),
  ...syntax('set add replace append prepend', 5, 6, parseStorage),
  ...syntax('cas', 6, 7, parseStorage),
  ...syntax('delete', 2, 4, parseDelete),
  ...syntax('incr decr', 3, 4, parseCounter),
  ...syntax('touch', 3, 4, parseTouch),
  ...syntax('mg ms md ma', 2, Infinity, parseMeta),
  ...syntax('me', 1, Infinity, parseMetaDebug),
  ...syntax('flush_all', 1, 3, parseQuietAdmin),
  ...syntax('verbosity cache_memlimit', 2, 3, parseQuietAdmin),
  ...syntax('lru', 2, Infinity, parseQuietAdmin),
  ...syntax('slabs', 1, Infinity, parseSlabs),
  ...syntax('mn stats version quit shutdown lru_crawler config watch', 1, Infinity, parseAdmin),
]);

/** memcached 1.6.45 ignores words at the end, and calls a line that lacks some a client's error. */
function lenient(commands: string, min: number, parse: Syntax['parse']): [string, Syntax][] {
  return syntax(commands, 1, Infinity, (words) =>
    words.length < min ? invalid(words[0]!, BAD_FORMAT) : parse(words),
  );
}

/** Once the length is known, the data block of a refused line is skipped. */
function parseStorageOrSkip(words: string[]): TextRequest {
  const bytes = parseLength(words[4]!);
  if (bytes === undefined) return invalid(words[0]!, BAD_FORMAT);
  const request = parseStorage(words.length === 5 ? [...words, ''] : words);
  return Object.assign(request, { bytes, data: undefined });
}

function parseDeleteOfAnyTime(words: string[]): TextRequest {
  return parseDelete(['delete', words[1]!, endsInNoreply(words) ? 'noreply' : '0']);
}

/** Spoils a number that has a sign or white space, which only the older versions accept. */
function withPlain(number: RegExp, parse: Syntax['parse']): Syntax['parse'] {
  return (words) =>
    parse(number.test(words[2]!) ? words : words.with(2, words[2] === 'noreply' ? 'noreply' : ''));
}

export const GRAMMAR_1_6_45: Grammar = new Map([
  ...GRAMMAR_1_6,
  ...lenient('get gets', 2, parseRetrieval),
  ...lenient('gat gats', 3, parseRetrieval),
  ...lenient('set add replace append prepend cas', 5, parseStorageOrSkip),
  ...lenient('delete', 2, parseDeleteOfAnyTime),
  ...lenient('incr decr', 3, withPlain(/^\d+$/, parseCounter)),
  ...lenient('touch', 3, withPlain(/^-?\d+$/, parseTouch)),
  ...lenient('flush_all', 1, parseQuietAdmin),
  ...lenient('verbosity', 2, parseQuietAdmin),
  ...lenient('mg ms md ma', 2, (words) => parseMeta(words, true)),
  [
    UNKNOWN,
    {
      words: [0, Infinity],
      parse: (words) =>
        invalid(words[0] ?? '', words.join(' ').length < 2 ? BAD_FORMAT : ERROR, endsInNoreply(words)),
    },
  ],
]);

/** memcached 1.2.3 has no room on any line for `noreply`. */
export const GRAMMAR_1_2: Grammar = new Map([
  ...syntax('get', 2, Infinity, parseRetrieval),
  ...syntax('set add replace', 5, 5, parseStorage),
  ...syntax('delete', 2, 3, parseDeleteWithHold),
  ...syntax('incr decr', 3, 3, parseCounter),
  ...syntax('flush_all', 1, 2, parseAdmin),
  ...syntax('verbosity', 2, 2, parseAdmin),
  ...syntax('stats version quit', 1, Infinity, parseAdmin),
]);

/** Before a client has authenticated. Its credentials are the data of a `set`, whose other words don't matter. */
export const LOGIN_GRAMMAR: Grammar = new Map(
  syntax('set', 5, Infinity, (words) => parseStorage(['set', 'login', '0', '0', words[4]!])),
);

export function parseWords(words: string[], grammar: Grammar): TextRequest {
  const command = words[0] ?? '';
  const rule = grammar.get(command);
  if (rule !== undefined) {
    const fits = words.length >= rule.words[0] && words.length <= rule.words[1];
    return fits ? rule.parse(words) : invalid(command, ERROR);
  }
  // A web page can make a browser post commands here; hanging up keeps its body from being read.
  if (words.at(-1)?.startsWith('HTTP/')) return fatal('an HTTP request');
  return grammar.get(UNKNOWN)?.parse(words) ?? invalid(command, ERROR);
}
