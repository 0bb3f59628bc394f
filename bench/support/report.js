export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Prints rows of like objects as a Markdown table. */
export function printTable(title, rows) {
  const columns = Object.keys(rows[0]);
  const widths = columns.map((name) => Math.max(name.length, ...rows.map((row) => `${row[name]}`.length)));
  const line = (cells) => `| ${cells.map((cell, i) => `${cell}`.padEnd(widths[i])).join(' | ')} |`;
  const rule = widths.map((width) => '-'.repeat(width));
  console.log(`\n${title}\n\n${[columns, rule, ...rows.map(Object.values)].map(line).join('\n')}`);
}

export const thousands = (rate) => `${(rate / 1000).toFixed(rate < 20_000 ? 1 : 0)}k`;
export const times = (ratio) => `${ratio.toFixed(ratio < 2 ? 2 : 1)}x`;
