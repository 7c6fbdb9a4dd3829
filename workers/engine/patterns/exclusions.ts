import { posix } from 'node:path';
import { AS_DIRECTORY, DESCEND, REPORT } from '../../shared/protocol/kinds.js';
import { isWithin } from '../../shared/names/paths.js';
import { expandBraces } from './braces.js';
import { namesIn, type ParsedPattern, parsePattern } from './parse.js';
import { type PatternNode, PatternTree } from './pattern-tree.js';
import { literalOf } from './wildcard.js';

/** `exclude`, and a glob's `ignore` and `!` patterns. A pattern's marks are those that it takes from an entry. */
export class Exclusions {
  readonly tree: PatternTree;
  /** Where patterns start that are read from the root, and from `/`. */
  readonly #relative: PatternNode;
  readonly #absolute: PatternNode;
  readonly #cwd?: string;

  /** With `cwd`, the patterns are a glob's and are read from there, wherever the walk starts. */
  constructor(exclude: string[], ignore: string[] = [], cwd?: string, ignoreCase = false) {
    this.tree = new PatternTree({ dot: true, ignoreCase });
    this.#relative = this.tree.createNode();
    this.#absolute = this.tree.createNode();
    this.#cwd = cwd;
    for (const pattern of expandBraces(exclude)) {
      const parsed = parsePattern(pattern);
      if (!pattern.includes('/')) parsed.segments.unshift('**');
      this.#add(parsed, true);
      // A leading slash may stand for the root, as in .gitignore, or begin a full path.
      if (parsed.absolute) this.#add({ ...parsed, absolute: false }, true);
    }
    for (const pattern of expandBraces(ignore)) this.#add(parsePattern(pattern), false);
  }

  #add(pattern: ParsedPattern, isExclude: boolean): void {
    const from = this.#startOf(pattern);
    const { segments } = pattern;
    const hidden = pattern.trailingSlash ? AS_DIRECTORY : REPORT;
    const last = segments.at(-1);
    if (last === undefined) return;
    const globstarAt = last === '**' ? -1 : last === '*' && segments.at(-2) === '**' ? -2 : 0;
    if (globstarAt === 0) {
      // In fast-glob, a pattern hides what lies below its match only if it ends with a plain name.
      const seals = isExclude || literalOf(last, { dot: true, ignoreCase: false }) !== undefined;
      this.tree.add(from, segments, hidden | (seals ? DESCEND : 0));
      return;
    }
    const directory = segments.slice(0, globstarAt);
    this.tree.add(from, [...directory, '**', '*'], hidden | DESCEND);
    if (directory.length === 0 || pattern.trailingSlash) return;
    // Nothing in it can show, so it is not opened. In fast-glob, `a/**` hides `a` as well.
    this.tree.add(from, directory, DESCEND | (!isExclude && last === '**' ? AS_DIRECTORY : 0));
  }

  #startOf({ absolute, lead, segments }: ParsedPattern): PatternNode {
    if (absolute) return this.#absolute;
    const floats = lead === '' && segments[0] === '**';
    if (this.#cwd === undefined || floats) return this.tree.addNames(this.#relative, lead.match(/\.\./g) ?? []);
    return this.tree.addNames(this.#absolute, namesIn(posix.resolve(this.#cwd, lead)));
  }

  /**
   * The state inside the directory `path`, or nothing if it lies in an excluded one. The directories that hold the root
   * or `cwd` are the caller's own choice, and are not excluded.
   */
  stateAt(path: string, root: string): number[] | undefined {
    const top = this.#cwd ?? root;
    let absolute = PatternTree.stateOf([this.#absolute]);
    let relative = PatternTree.stateOf([this.#relative]);
    let reached = '';
    for (const name of namesIn(this.#cwd ? posix.normalize(path) : path)) {
      reached += `/${name}`;
      const holdsTop = isWithin(top, reached);
      if (!holdsTop && this.tree.step([...absolute, ...relative], name) & DESCEND) return undefined;
      absolute = this.tree.enter(absolute, name);
      if (!holdsTop) relative = this.tree.enter(relative, name);
    }
    return [...absolute, ...relative];
  }
}
