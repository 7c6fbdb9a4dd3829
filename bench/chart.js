const WIDTH = 760;
const LABEL_WIDTH = 190;
const BAR_WIDTH = 440;
const ROW = 18;
const TITLE = 34;

/** A bar for each contender's time. Each race has its own scale. */
export function drawChart(races) {
  const shapes = [];
  let y = 10;
  const text = (x, content, attributes = '') =>
    shapes.push(`<text x="${x}" y="${y + 12}" ${attributes}>${content}</text>`);
  text(12, 'Seconds for the whole process; shorter is better', 'fill="#57606a"');
  for (const { title, rows } of races) {
    y += TITLE - ROW + 10;
    text(12, title, 'font-weight="bold"');
    const longest = Math.max(...rows.map((row) => row.seconds));
    rows.forEach(({ name, seconds, ratio }, at) => {
      y += ROW;
      const length = Math.max(1, (seconds / longest) * BAR_WIDTH);
      text(LABEL_WIDTH - 8, name, 'text-anchor="end"');
      shapes.push(
        `<rect x="${LABEL_WIDTH}" y="${y + 1}" width="${length.toFixed(1)}" height="14" fill="${at ? '#afb8c1' : '#0969da'}"/>`,
      );
      text((LABEL_WIDTH + length + 6).toFixed(1), `${seconds.toFixed(2)} s${at ? ` (${ratio.toFixed(1)}×)` : ''}`);
    });
  }
  const size = `width="${WIDTH}" height="${y + ROW + 10}"`;
  const root = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="12" fill="#1f2328">`;
  return [root, `<rect ${size} fill="#fff"/>`, ...shapes, '</svg>\n'].join('\n');
}
