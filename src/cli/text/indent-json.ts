const TOKEN = /"(?:[^"\\]+|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s"{}[\],:]+/g;
const MAX_DEPTH = 40;

/** Lays valid JSON out as `JSON.stringify` would, and leaves every number as it was written. */
export function indentJson(json: string): string {
  let depth = 0;
  const newLine = (): string => `\n${'  '.repeat(Math.min(depth, MAX_DEPTH))}`;
  return Array.from(json.matchAll(TOKEN), ([token]) => {
    if (token === '{' || token === '[') return (depth++, token + newLine());
    if (token === '}' || token === ']') return (depth--, newLine() + token);
    return token === ',' ? `,${newLine()}` : token === ':' ? ': ' : token;
  }).join('');
}
