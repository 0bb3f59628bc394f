// What a text-protocol server answers: the lines that both sides must spell alike, and their encoding.

import { SPACE } from '../ascii.js';
import type { ByteWriter } from '../byte-writer.js';

export const END = 'END';
export const OK = 'OK';
export const STORED = 'STORED';
export const NOT_STORED = 'NOT_STORED';
export const EXISTS = 'EXISTS';
export const NOT_FOUND = 'NOT_FOUND';
export const DELETED = 'DELETED';
export const TOUCHED = 'TOUCHED';
export const RESET = 'RESET';
export const VERSION_PREFIX = 'VERSION ';

export const ERROR = 'ERROR';
export const TOO_MANY_CONNECTIONS = 'ERROR Too many open connections';
export const BAD_FORMAT = 'CLIENT_ERROR bad command line format';
export const BAD_DELETE = `${BAD_FORMAT}.  Usage: delete <key> [noreply]`;
export const BAD_EXPTIME = 'CLIENT_ERROR invalid exptime argument';
export const BAD_DELTA = 'CLIENT_ERROR invalid numeric delta argument';
export const BAD_DATA = 'CLIENT_ERROR bad data chunk';
export const NON_NUMERIC = 'CLIENT_ERROR cannot increment or decrement non-numeric value';
export const UNAUTHENTICATED = 'CLIENT_ERROR unauthenticated';
export const BAD_CREDENTIALS = 'CLIENT_ERROR authentication failure';
export const BAD_CREDENTIALS_FORMAT = 'CLIENT_ERROR bad authentication token format';
export const TOO_LARGE = 'SERVER_ERROR object too large for cache';
export const NO_MEMORY = 'SERVER_ERROR out of memory';
export const NO_MEMORY_TO_STORE = 'SERVER_ERROR out of memory storing object';

export function isErrorLine(line: string): boolean {
  return line.startsWith(ERROR) || line.startsWith('CLIENT_ERROR') || isServerError(line);
}

/** Before the login a server takes any `set` for credentials, so a client without them can get each of these. */
export function isLoginError(line: string): boolean {
  return line === UNAUTHENTICATED || line === BAD_CREDENTIALS || line === BAD_CREDENTIALS_FORMAT;
}

/** Unlike the other two error lines, this one means that the server understood the request. */
export function isServerError(line: string): boolean {
  return line.startsWith('SERVER_ERROR');
}

/** The line before a value. The caller writes the data and its line end. */
export function writeValueLine(
  out: ByteWriter,
  key: string,
  flags: number,
  bytes: number,
  cas?: number | bigint,
): void {
  out.text('VALUE ');
  out.text(key);
  out.byte(SPACE);
  out.integer(flags);
  out.byte(SPACE);
  out.integer(bytes);
  if (cas !== undefined) out.text(` ${cas}`);
  out.endLine();
}

export function formatStat(name: string, value: string | number): string {
  return `STAT ${name} ${value}`;
}

export function parseStat(line: string): [name: string, value: string] | undefined {
  const match = /^STAT (\S+) ?(.*)$/s.exec(line);
  return match === null ? undefined : [match[1]!, match[2]!];
}
