import { parseArgs } from 'node:util';
import { DEFAULT_PORT } from '../../shared/limits.js';
import { findProblem } from '../../shared/option-rules.js';
import type { ServerOptions } from '../options.js';
import { SERVER_RULES } from '../settings.js';
import { type Apply, EXTENDED, FLAGS, IGNORED_EXTENDED, type Invocation } from './flags.js';

/** Throws an error whose message is one line that names the bad argument. */
export function parseArguments(args: string[]): Invocation {
  const invocation: Invocation = { options: {}, warnings: [], hosts: [], action: 'serve', isDaemon: false };
  const options = Object.fromEntries(
    FLAGS.map(({ short, long, value }) => [
      long,
      { type: value ? 'string' : 'boolean', ...(short && { short }) } as const,
    ]),
  );
  // Not strict, because its own complaints run to several lines.
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') throw new Error(`unexpected argument '${token.value}'; see --help`);
    if (token.kind !== 'option') continue;
    const { rawName, value } = token;
    const flag = FLAGS.find(({ long }) => long === token.name);
    if (flag === undefined) throw new Error(`unknown flag ${rawName}; see --help`);
    if (Boolean(flag.value) !== (value !== undefined))
      throw new Error(`${rawName} ${flag.value ? 'needs a' : 'takes no'} value`);
    if (flag.long === 'extended') applyExtended(value!, invocation);
    else if (flag.apply) applyChecked(`${rawName} ${value}`, flag.apply, value ?? '', invocation);
  }
  // As in memcached, a UDP port alone names the TCP port too.
  const { udp } = invocation.options;
  invocation.options.port ??= typeof udp === 'number' ? udp : DEFAULT_PORT;
  return invocation;
}

function applyExtended(list: string, invocation: Invocation): void {
  for (const setting of list.split(',').filter(Boolean)) {
    const [name = '', ...valueParts] = setting.trim().split('=');
    const form = Object.keys(EXTENDED).find((each) => /^\w+/.exec(each)![0] === name);
    if (form !== undefined) applyChecked(`-o ${setting}`, EXTENDED[form]!, valueParts.join('='), invocation);
    else if (!IGNORED_EXTENDED.includes(name))
      invocation.warnings.push(`ignoring the unknown setting -o ${name}`);
  }
}

function applyChecked(label: string, apply: Apply, text: string, invocation: Invocation): void {
  try {
    const changes = apply(text, invocation) ?? {};
    for (const [name, value] of Object.entries(changes)) {
      const problem = findProblem('it', value, SERVER_RULES[name as keyof ServerOptions]);
      if (problem !== undefined) throw new Error(problem);
    }
    Object.assign(invocation.options, changes);
  } catch (cause) {
    throw new Error(`bad value in ${label}: ${(cause as Error).message}`, { cause });
  }
}
