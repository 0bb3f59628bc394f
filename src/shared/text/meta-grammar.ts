// The meta commands: a key, then flags of one letter, some of which carry a token.

import { MAX_KEY_BYTES } from '../keys.js';
import { parseInt32, parseLength, parseUint32, parseUint64 } from '../numbers.js';
import { BAD_FORMAT } from './replies.js';
import { invalid, type MetaOptions, type MetaRequest, type TextRequest } from './requests.js';

const MAX_WORDS = 19;
const MAX_OPAQUE_WORD_BYTES = 32;
const BAD_TOKEN = 'CLIENT_ERROR bad token in command line format';
const FLAGS_WITHOUT_A_CHECKED_TOKEN = 'bcfhklqstuvxIOPL';
/** Since memcached 1.6.27. */
const NEW_FLAGS = 'Ex';

/** For each flag with a token: where it goes, how it is read, and the error if it can't be. */
const TOKENS: Readonly<Record<string, [keyof MetaOptions, (token: string) => unknown, string]>> = {
  N: ['vivifyExptime', parseInt32, BAD_TOKEN],
  T: ['exptime', parseInt32, BAD_TOKEN],
  R: ['recacheExptime', parseInt32, BAD_TOKEN],
  F: ['clientFlags', parseUint32, BAD_FORMAT],
  C: ['cas', parseUint64, BAD_TOKEN],
  E: ['newCas', parseUint64, BAD_TOKEN],
  M: [
    'mode',
    (token) => (token.length === 1 ? token : undefined),
    'CLIENT_ERROR incorrect length for M token',
  ],
  J: ['initial', parseUint64, 'CLIENT_ERROR invalid numeric initial value'],
  D: ['delta', parseUint64, 'CLIENT_ERROR invalid numeric delta value'],
};

/** The letters that the M flag may carry. */
const MODES: Readonly<Record<string, string>> = { ms: 'SEAPR', ma: 'I+D-' };

/** `mg`, `ms`, `md` and `ma`, as memcached 1.6.18 reads them, or else as 1.6.45 does. */
export function parseMeta(words: string[], isNew = false): TextRequest {
  const command = words[0] as MetaRequest['command'];
  const hasData = command === 'ms';
  if (!isNew && words[1]!.length > MAX_KEY_BYTES) return invalid(command, BAD_FORMAT);
  if (!isNew && words.length > MAX_WORDS)
    return invalid(command, `CLIENT_ERROR options flags ${command === 'mg' ? 'are ' : ''}too long`);
  const bytes = hasData ? parseLength(words[2] ?? '') : 0;
  if (bytes === undefined) return invalid(command, BAD_FORMAT);

  const request = parseFlags(command, words[1]!, words.slice(hasData ? 3 : 2), isNew);
  // Once its length is known, the data block is read even if the line is refused.
  return hasData ? Object.assign(request, { bytes, data: undefined }) : request;
}

/** `me`, whose only flag is `b`, and only as the first. */
export function parseMetaDebug([, word = '', flag]: string[]): TextRequest {
  const key = flag === 'b' ? decodeBase64(word) : word;
  if (!key || word.length > MAX_KEY_BYTES) return invalid('me', BAD_FORMAT);
  return { kind: 'meta', command: 'me', noreply: false, key, flags: [], letters: '', options: {} };
}

export function encodeKey(key: string, isBinary: boolean): string {
  return isBinary ? Buffer.from(key, 'latin1').toString('base64') : key;
}

function parseFlags(
  command: MetaRequest['command'],
  keyWord: string,
  flags: string[],
  isNew: boolean,
): TextRequest {
  // `ma` and the older `md` have one error line for every bad flag.
  const refuse = (error: string): TextRequest =>
    invalid(
      command,
      (command === 'md' && !isNew) || command === 'ma' ? 'CLIENT_ERROR invalid or duplicate flag' : error,
    );
  if (keyWord.length > MAX_KEY_BYTES) return refuse(BAD_FORMAT);
  const options: Record<string, unknown> = {};
  let key = keyWord;
  let letters = '';
  let error: string | undefined;
  for (const flag of flags) {
    const letter = flag[0]!;
    if (letters.includes(letter) || letter > '~') return refuse('CLIENT_ERROR duplicate flag');
    letters += letter;
    const token = TOKENS[letter];
    if (!isNew && NEW_FLAGS.includes(letter)) {
      return refuse('CLIENT_ERROR invalid flag');
    } else if (isNew && letter === 'M') {
      options.mode = flag[1] ?? ' ';
    } else if (token !== undefined) {
      const [name, parse, complaint] = token;
      options[name] = parse(flag.slice(1));
      if (options[name] === undefined) error = complaint === BAD_FORMAT ? (error ?? complaint) : complaint;
    } else if (!FLAGS_WITHOUT_A_CHECKED_TOKEN.includes(letter)) {
      return refuse('CLIENT_ERROR invalid flag');
    } else if (letter === 'b' && (key = decodeBase64(keyWord)) === '') {
      error = 'CLIENT_ERROR error decoding key';
    }
  }
  if (error !== undefined) return refuse(error);

  const { mode } = options as MetaOptions;
  if (mode !== undefined && MODES[command]?.includes(mode) === false) {
    return invalid(command, `CLIENT_ERROR invalid mode for ${command} M token`);
  }
  if (flags.some((flag) => flag[0] === 'O' && flag.length > MAX_OPAQUE_WORD_BYTES)) {
    return invalid(command, 'CLIENT_ERROR opaque token too long');
  }
  return { kind: 'meta', command, noreply: false, key, flags, letters, options };
}

/** As memcached reads it: foreign characters are skipped, and the first padded group is the last. `''` if it is bad. */
function decodeBase64(word: string): string {
  const text = word.replace(/[^A-Za-z0-9+/=]/g, '');
  const padAt = text.indexOf('=');
  const used = padAt === -1 ? text : text.slice(0, padAt - (padAt % 4) + 4);
  const padding = used.split('=').length - 1;
  if (text.length % 4 !== 0 || padding > 2) return '';
  const bytes = Buffer.from(used.replaceAll('=', 'A'), 'base64');
  return bytes.toString('latin1', 0, bytes.length - padding);
}
