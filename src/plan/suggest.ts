/** Guesses at the flag or option that was meant. */

/** Other tools' words for what widewalk has under another name: first find's and fd's, then those of os.walk and of glob libraries. */
const SYNONYMS: Record<string, string> = {
  user: 'owner',
  uid: 'owner',
  gid: 'group',
  size: 'min-size',
  mtime: 'modified-before',
  atime: 'accessed-before',
  ctime: 'changed-before',
  newermt: 'modified-after',
  xdev: 'one-file-system',
  mount: 'one-file-system',
  follow: 'follow-symlinks',
  prune: 'exclude',
  depth: 'max-depth',
  quit: 'limit',
  ext: 'extension',
  maxresults: 'limit',
  regex: 'name',
  changedwithin: 'modified-after',
  followlinks: 'follow-symlinks',
  followsymboliclinks: 'follow-symlinks',
  deep: 'max-depth',
  suppresserrors: 'on-error',
  ignore: 'exclude',
  nocase: 'case-sensitive-match',
  nodir: 'only-files',
  stats: 'stat',
  objectmode: 'stat',
  withfiletypes: 'stat',
};

/** Edits from one word to another, of which swapping two neighbours is one. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, at) => at)];
  for (let i = 1; i <= a.length; i++) {
    const row = (rows[i] = [i]);
    for (let j = 1; j <= b.length; j++) {
      row[j] = Math.min(rows[i - 1][j] + 1, row[j - 1] + 1, rows[i - 1][j - 1] + Number(a[i - 1] !== b[j - 1]));
      if (i > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]) row[j] = Math.min(row[j], rows[i - 2][j - 2] + 1);
    }
  }
  return rows[a.length][b.length];
}

/** The name that the word is, but for hyphens and case; or that another tool's word stands for. */
export function sameName(word: string, names: string[]): string | undefined {
  const bare = (text: string): string => text.replace(/[-_]/g, '').toLowerCase();
  const named = (text: string): string | undefined => names.find((name) => bare(name) === bare(text));
  return named(word) ?? (Object.hasOwn(SYNONYMS, bare(word)) ? named(SYNONYMS[bare(word)]) : undefined);
}

/** The names that may have been meant. */
export function nearNames(word: string, names: string[]): string[] {
  const same = sameName(word, names);
  if (same) return [same];
  const longer = names.filter((name) => word.length > 1 && name.startsWith(word));
  if (longer.length > 0 || word.length > 40) return longer;
  const distances = names.map((name) => distance(word, name));
  const least = Math.min(...distances);
  return least <= (word.length > 5 ? 2 : 1) ? names.filter((_, at) => distances[at] === least) : [];
}

export function didYouMean(names: string[], prefix = ''): string {
  return names.length > 0 ? `; did you mean ${names.map((name) => prefix + name).join(' or ')}?` : '';
}
