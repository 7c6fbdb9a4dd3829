import type { Ignore } from 'ignore';
import { AS_DIRECTORY, AS_FILE, DESCEND } from '../../shared/protocol/kinds.js';
import { joinPath, toBytes } from '../../shared/names/paths.js';
import { load } from '../../shared/system/load.js';
import { namesIn } from './parse.js';
import { literalEnds, AffixIndex } from './affixes.js';

/** The package remembers every path that it is asked about, so a matcher is made anew after this many. */
const USES_PER_MATCHER = 2000;

/** The package would drop this from the end of a pattern, and git does not. */
const TRAILING_CONTROL = /\\?([\t\v\f\r]) *$/;

interface Rule {
  line: number;
  isNegated: boolean;
  isForDirectories: boolean;
  /** Unless its literal ends settle the matter. */
  pattern?: string;
  matcher?: Ignore;
  uses: number;
}

/** Git compares bytes, so this has a character for each. */
function asBytes(text: string): string {
  return /^[\0-\x7f]*$/.test(text) ? text : toBytes(text).toString('latin1');
}

function matches(rule: Rule, text: string, isDirectory: boolean): boolean {
  if (rule.isForDirectories && !isDirectory) return false;
  if (rule.pattern === undefined) return true;
  if (rule.uses++ % USES_PER_MATCHER === 0) {
    // Negated, a rule tells of the path itself. Otherwise a match of a directory above would count too.
    const create = load<typeof import('ignore')>('ignore');
    rule.matcher = create({ ignorecase: false, allowRelativePaths: true }).add([`!${rule.pattern}`]);
  }
  return rule.matcher!.test(isDirectory ? `${text}/` : text).unignored;
}

/** The rules of a .gitignore. The `ignore` package tries every rule on every path, so it gets only those that may match. */
export class IgnoreRules {
  /** Those for a name at any depth, and those for a path from the root. */
  readonly #forNames = new AffixIndex<Rule>();
  readonly #forPaths = new AffixIndex<Rule>();
  #hasPaths = false;

  constructor(text: string) {
    const lines = asBytes(text.replace(/^\ufeff/, '')).split(/\r?\n/);
    // Of equal rules, only the last can decide anything.
    for (const [rule, line] of new Map(lines.map((each, at) => [each, at]))) this.#add(rule, line);
  }

  #add(text: string, line: number): void {
    if (text.startsWith('#')) return;
    const isNegated = text.startsWith('!');
    const pattern = text.slice(Number(isNegated));
    const bare = pattern.endsWith(' ') ? (/^(?:\\.|[^\\])*?(?= *$)/s.exec(pattern)?.[0] ?? '') : pattern;
    const body = bare.replace(/\/$/, '');
    if (body === '') return;
    const isPath = body.includes('/');
    this.#hasPaths ||= isPath;
    const byAffix = isPath ? this.#forPaths : this.#forNames;
    const rule: Rule = { line, isNegated, isForDirectories: body !== bare, uses: 0 };
    const path = body.replace(/^\//, '');
    const ends = literalEnds(path);
    if (!ends) return byAffix.addExact(path, rule);
    if (isPath || path !== ends.join('*')) rule.pattern = pattern.replace(TRAILING_CONTROL, '[$1]');
    // `**/` may stand for nothing, its slash included.
    byAffix.add(ends[0], ends[1].replace(/^\//, ''), rule, path);
  }

  /**
   * The marks that the rules take from the entry `name`, in the directory at this path from the root. Where no rule
   * matches, those of `otherwise` are taken.
   */
  hiddenMarks(directory: string, entryName: string, otherwise = 0): number {
    const name = asBytes(entryName);
    const path = this.#hasPaths ? joinPath(asBytes(directory), name) : '';
    const byName = this.#forNames.find(name);
    const byPath = this.#forPaths.find(path);
    if (byName.length + byPath.length === 0) return otherwise;
    const isIgnored = (isDirectory: boolean): boolean => {
      let last: Rule | undefined;
      for (const rule of byName) if (rule.line > (last?.line ?? -1) && matches(rule, name, isDirectory)) last = rule;
      for (const rule of byPath) if (rule.line > (last?.line ?? -1) && matches(rule, path, isDirectory)) last = rule;
      return last ? !last.isNegated : (otherwise & (isDirectory ? AS_DIRECTORY : AS_FILE)) !== 0;
    };
    return (isIgnored(false) ? AS_FILE : 0) | (isIgnored(true) ? AS_DIRECTORY | DESCEND : 0);
  }

  /** Whether a directory, or one above it, is ignored. */
  hidesDirectory(path: string): boolean {
    const names = namesIn(path);
    return names.some((name, at) => this.hiddenMarks(names.slice(0, at).join('/'), name) & DESCEND);
  }
}
