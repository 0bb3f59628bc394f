const TOKEN = /"[^"]*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;
const MAX_DEPTH = 40;

/** Lays valid JSON out as `JSON.stringify` would, and leaves every number as it was written. */
export function indentJson(json: string): string {
  let depth = 0;
  const newLine = (): string => `\n${'  '.repeat(Math.min(depth, MAX_DEPTH))}`;
  // Escapes are masked first, since a pattern that steps over millions of them runs out of stack.
  return Array.from(json.replace(/\\./g, '__').matchAll(TOKEN), ({ 0: token, index }) => {
    if (token === '{' || token === '[') return (depth++, token + newLine());
    if (token === '}' || token === ']') return (depth--, newLine() + token);
    return token === ',' ? `,${newLine()}` : token === ':' ? ': ' : json.slice(index, index + token.length);
  }).join('');
}

/** The text, if it is a JSON object or array. */
export function ifJson(text: string | undefined): string | undefined {
  try {
    return typeof JSON.parse(text ?? '') === 'object' ? text : undefined;
  } catch {
    return undefined;
  }
}
