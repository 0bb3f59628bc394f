import { thousands, times } from './report.js';

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW_HEIGHT, TOP] = [860, 240, 430, 46, 58];
const [OURS, THEIRS] = ['#1f6feb', '#a9b1ba'];

/** An SVG with two bars for each row, scaled so that the best peer is 1 everywhere. */
export function drawChart(results) {
  const unit = BAR_WIDTH / Math.max(...results.map(({ ours, theirs }) => ours.rate / theirs.rate));
  const text = (x, y, content, style = '') => `<text x="${x.toFixed(0)}" y="${y}" ${style}>${content}</text>`;
  const bar = (y, ratio, fill, label, style) =>
    `<rect x="${LABEL_WIDTH}" y="${y}" width="${(ratio * unit).toFixed(1)}" height="16" rx="2" fill="${fill}"/>` +
    text(LABEL_WIDTH + ratio * unit + 6, y + 13, label, style);
  const rows = results.map(({ title, peer, ours, theirs }, i) => {
    const [y, ratio] = [TOP + i * ROW_HEIGHT, ours.rate / theirs.rate];
    return [
      text(LABEL_WIDTH - 10, y + 22, title, 'text-anchor="end"'),
      bar(y, ratio, OURS, `${times(ratio)}: memwire, ${thousands(ours.rate)}`, 'font-weight="bold"'),
      bar(y + 18, 1, THEIRS, `${peer}, ${thousands(theirs.rate)}`, 'fill="#57606a"'),
    ].join('');
  });
  const height = TOP + results.length * ROW_HEIGHT + 6;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(
      16,
      32,
      'Keys per second on memcached, relative to the fastest other Node client in each row',
      'font-size="16" font-weight="bold"',
    ),
    ...rows,
    '</svg>\n',
  ].join('\n');
}
