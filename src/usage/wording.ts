/** Figures and groups in words, for the terminal and for the page. */

const UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB', 'ZiB'];

const LABELS = new Map([
  ['day', 'under a day'],
  ['week', '1 to 7 days'],
  ['month', '7 to 30 days'],
  ['year', '30 to 365 days'],
  ['older', 'over a year'],
  ['/', '(directories)'],
  ['', '(none)'],
  ['*', '(rare ones)'],
]);

export const CROWDED_ADVICE =
  'More than 10,000 entries in one directory is slow on NFS. Spread them over subdirectories named by a hash (ab/cd/name), as shardPath() does. Each row says how many levels would do.';

export function labelOf(key: string): string {
  return LABELS.get(key) ?? key;
}

export function formatSize(bytes: bigint | number): string {
  let amount = Number(bytes);
  let unit = 0;
  for (; amount >= 1023.5 && unit < UNITS.length - 1; unit++) amount /= 1024;
  return `${amount.toFixed(unit > 0 && amount < 99.95 ? 1 : 0)} ${UNITS[unit]}`;
}

export function formatGrowth(bytes: bigint | number): string {
  return bytes < 0 ? `-${formatSize(-bytes)}` : `${bytes > 0 ? '+' : ''}${formatSize(bytes)}`;
}

export function formatShare(share: number): string {
  return share > 0 && share < 0.005 ? '<1%' : `${Math.round(share * 100)}%`;
}
