import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';

/** Reads the `user:password` lines of `-Y`, however an editor saved them. No error shows a line's text. */
export function readAuthFile(path: string): Record<string, string> {
  const entries = decode(readFileSync(path))
    .split(/\r\n|\r|\n/)
    .flatMap((line, index) => {
      if (line.trim() === '') return [];
      const [, name, password] = /^\s*([^\s:]+)\s*:\s*(\S+)\s*$/.exec(line) ?? [];
      if (name === undefined)
        throw new Error(`line ${index + 1} must be user:password, without white space inside either`);
      return [[name, password!] as const];
    });
  const users = Object.fromEntries(entries);
  if (entries.length === 0) throw new Error('the file names no user');
  if (Object.keys(users).length < entries.length) throw new Error('the file names a user twice');
  return users;
}

function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 2);
  if (mark === 'fffe') return new TextDecoder('utf-16le').decode(bytes);
  if (mark === 'feff') return new TextDecoder('utf-16be').decode(bytes);
  if (!isUtf8(bytes) || bytes.includes(0))
    throw new Error('the file must be UTF-8, or UTF-16 with a byte-order mark');
  // TextDecoder drops a byte-order mark.
  return new TextDecoder().decode(bytes);
}
