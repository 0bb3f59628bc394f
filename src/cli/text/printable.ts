/** Control characters, and those that reorder the text around them. */
const HARMFUL = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

function escape(char: string): string {
  const hex = char.charCodeAt(0).toString(16);
  return hex.length <= 2 ? `\\x${hex.padStart(2, '0')}` : `\\u${hex}`;
}

/** For a key or a message: one line, with nothing that a terminal would act on. */
export function printable(text: string): string {
  return text.replace(HARMFUL, escape);
}

/** For a value, which keeps its line breaks and tabs. */
export function printableLines(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(HARMFUL, (char) => (char === '\n' || char === '\t' ? char : escape(char)));
}

/** Escapes what `JSON.stringify` leaves, in a way that JSON reads back. */
export function printableJson(json: string): string {
  return json.replace(HARMFUL, (char) =>
    char === '\n' ? char : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
