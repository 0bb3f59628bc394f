// The run-time check of an options object, for the client and the server.

export interface Rule {
  /** Completes the sentence "x must be …". */
  readonly expected: string;
  readonly accepts: (value: unknown) => boolean;
  /** Rules for the value's own fields, where it is an object. */
  readonly fields?: Readonly<Record<string, Rule>>;
  /** The value may hold a password or a private key, so no message shows it. */
  readonly secret?: boolean;
}

export type Rules<Options> = { readonly [Name in keyof Options]-?: Rule };

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** memcached splits a name from its password at a space, and reads both as C strings. */
export function isCredential(value: unknown): boolean {
  return typeof value === 'string' && /^[^\s\0]+$/.test(value);
}

export const aBoolean: Rule = { expected: 'true or false', accepts: (value) => typeof value === 'boolean' };
export const aString: Rule = { expected: 'a string', accepts: (value) => typeof value === 'string' };
export const aFunction: Rule = { expected: 'a function', accepts: (value) => typeof value === 'function' };
export const anObject: Rule = { expected: 'an object', accepts: isRecord };
export const aName: Rule = {
  expected: 'a string that is not empty',
  accepts: (value) => typeof value === 'string' && value !== '',
};

export function aNumber(min: number, max = Number.MAX_SAFE_INTEGER): Rule {
  return {
    expected: `a number ${describeRange(min, max)}`,
    accepts: (value) => typeof value === 'number' && value >= min && value <= max,
  };
}

export function anInteger(min: number, max = Number.MAX_SAFE_INTEGER): Rule {
  const { accepts } = aNumber(min, max);
  return {
    expected: `a whole number ${describeRange(min, max)}`,
    accepts: (value) => Number.isInteger(value) && accepts(value),
  };
}

export function oneOf(...choices: readonly (string | number)[]): Rule {
  return {
    expected: choices.map(describeValue).join(' or '),
    accepts: (value) => (choices as unknown[]).includes(value),
  };
}

export function orBoolean(rule: Rule): Rule {
  return {
    ...rule,
    expected: `true, false or ${rule.expected}`,
    accepts: (value) => typeof value === 'boolean' || rule.accepts(value),
  };
}

export function withFields(fields: Readonly<Record<string, Rule>>): Rule {
  return { ...anObject, fields };
}

/** Says what is wrong with a value, or nothing if it is fine. */
export function findProblem(name: string, value: unknown, rule: Rule): string | undefined {
  if (!rule.accepts(value)) {
    return `${name} must be ${rule.expected}${rule.secret ? '' : `, not ${describeValue(value)}`}`;
  }
  return rule.fields && isRecord(value) ? findOptionProblem(value, rule.fields, `${name}.`) : undefined;
}

/** Says what is wrong with the first bad or unknown option. An `undefined` option counts as absent. */
export function findOptionProblem(
  options: unknown,
  rules: Readonly<Record<string, Rule>>,
  path = '',
): string | undefined {
  if (typeof options === 'function')
    return 'options must be an object; there are no callbacks, only promises';
  if (!isRecord(options))
    return `options must be an object { ${Object.keys(rules).join(', ')} }, not ${describeValue(options)}`;
  for (const name in options) {
    if (!Object.hasOwn(rules, name)) {
      return `unknown option '${path}${name}'; the options here are ${Object.keys(rules).join(', ')}`;
    }
    const value = options[name];
    const problem = value === undefined ? undefined : findProblem(path + name, value, rules[name]!);
    if (problem !== undefined) return problem;
  }
  return undefined;
}

/** `defaults`, overridden by the options that are not `undefined`. */
export function withDefaults<T extends object>(defaults: T, options: Partial<T> = {}): T {
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(given) };
}

/** A short, single-line description of a value for an error message. It never shows an object's contents. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind === 'JSON') return kind;
  return `${/^[AEIO]/.test(kind) ? 'an' : 'a'} ${kind}`;
}

function describeRange(min: number, max: number): string {
  return max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
}
