import { createHash, timingSafeEqual } from 'node:crypto';
import { toWireText } from '../shared/keys.js';

const MAX_CREDENTIALS_BYTES = 64 * 1024;

/** What a client presented, as wire text. The data can be as long as an item, which may be more than a string can. */
export function readCredentials(data: Buffer): string {
  return data.length > MAX_CREDENTIALS_BYTES ? '' : data.toString('latin1');
}

/** Who may use the server. It keeps digests, which have one length and so compare in constant time. */
export class Users {
  readonly #digests: Buffer[];

  constructor(passwords: Readonly<Record<string, string>>) {
    this.#digests = Object.entries(passwords).map(([name, password]) =>
      digest(toWireText(name), toWireText(password)),
    );
  }

  /** Takes wire text. Every user is compared, so the time doesn't show whether a name exists. */
  accepts(name: string, password: string): boolean {
    const presented = digest(name, password);
    return this.#digests.filter((known) => timingSafeEqual(known, presented)).length > 0;
  }
}

function digest(name: string, password: string): Buffer {
  return createHash('sha256').update(`${name.length}:${name}${password}`, 'latin1').digest();
}
