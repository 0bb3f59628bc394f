// Cuts a list of servers, as an environment variable holds it, into addresses.

const SCHEME = /^\w+:\/\//;

export function unquote(text: string): string {
  return text
    .trim()
    .replace(/^(["'])(.*)\1$/s, '$2')
    .trim();
}

export function splitList(text: string): string[] {
  const words = unquote(text).split(/[\s,]+|;(?=\w+:\/\/)/);
  return words.flatMap(splitAtSemicolons).filter(Boolean);
}

/** A semicolon may also be part of a socket's path, or of a URL's password. */
function splitAtSemicolons(word: string): string[] {
  const isPath = /^(unix:)?(\.{0,2}\/|\\\\)/.test(word);
  const from = SCHEME.test(word) ? word.lastIndexOf('@') + 1 : 0;
  const at = word.slice(from).search(isPath ? /;(?=$|\.{0,2}\/|unix:|[^/;]+:\d+(;|$))/ : /;/);
  return at === -1 ? [word] : [word.slice(0, from + at), ...splitAtSemicolons(word.slice(from + at + 1))];
}
