// Commands that address a server, and no key.

import { fromWireText } from '../../shared/keys.js';
import { END, OK, parseStat, RESET, VERSION_PREFIX } from '../../shared/text/replies.js';
import type { ValueView } from '../../shared/text/reply-parser.js';
import type { RequestWriter } from '../../shared/text/request-writer.js';
import type { Stats } from '../model/types.js';
import type { Command, Outcome, Progress } from './command.js';
import { LineCommand, results } from './writes.js';

const NUMERIC = /^-?\d+(\.\d+)?$/;
const MAX_STAT_LINES = 1_000_000;
const OK_RESULT = results({ [OK]: undefined });
const REASSIGN_REPLY = /^(OK|BUSY|BADCLASS|NOSPARE|NOTFULL|UNSAFE|SAME)\b/;

/** A write that is answered with `OK`. */
export function order(...words: (string | number)[]): Command {
  return new LineCommand('once', '', words.map(String), OK_RESULT);
}

export class Version implements Command {
  readonly effect = 'read';
  readonly key = '';

  write(out: RequestWriter): boolean {
    out.command('version', []);
    return false;
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (!line.startsWith(VERSION_PREFIX)) return 'unfit';
    outcome.succeed(line.slice(VERSION_PREFIX.length));
    return 'complete';
  }
}

export class ReadStats implements Command {
  readonly effect = 'read';
  readonly key = '';
  readonly #group: string | undefined;
  #fields: [string, string | number][] = [];

  constructor(group: string | undefined) {
    this.#group = group;
  }

  write(out: RequestWriter): boolean {
    this.#fields = [];
    out.command('stats', this.#group === undefined ? [] : [this.#group]);
    return false;
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (line === (this.#group === 'reset' ? RESET : END)) {
      outcome.succeed(Object.fromEntries(this.#fields) satisfies Stats);
      return 'complete';
    }
    const stat = parseStat(fromWireText(line));
    if (stat === undefined || this.#fields.length === MAX_STAT_LINES) return 'unfit';
    const [name, text] = stat;
    const isNumber =
      name !== 'version' && NUMERIC.test(text) && Math.abs(Number(text)) <= Number.MAX_SAFE_INTEGER;
    this.#fields.push([name, isNumber ? Number(text) : text]);
    return 'more';
  }
}

/** Gives the text of the configuration, which is empty if there is none. */
export class ReadClusterConfig implements Command {
  readonly effect = 'read';
  readonly key = '';
  #text = '';

  write(out: RequestWriter): boolean {
    out.command('config', ['get', 'cluster']);
    return false;
  }

  onValue(value: ValueView): boolean {
    this.#text = value.keep().toString();
    return value.hasKey('cluster');
  }

  onLine(line: string, outcome: Outcome): Progress {
    if (line !== END) return 'unfit';
    outcome.succeed(this.#text);
    return 'complete';
  }
}

export class ReassignPage extends LineCommand {
  constructor(source: number, target: number) {
    super('once', '', ['slabs', 'reassign', `${source}`, `${target}`], OK_RESULT);
  }

  override onLine(line: string, outcome: Outcome): Progress {
    const word = REASSIGN_REPLY.exec(line)?.[1];
    if (word === undefined) return 'unfit';
    outcome.succeed(word.toLowerCase());
    return 'complete';
  }
}
