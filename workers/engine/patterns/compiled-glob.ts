import { posix } from 'node:path';
import { AS_DIRECTORY, AS_FILE } from '../../shared/protocol/kinds.js';
import { isWithin, joinPath, pathBelow } from '../../shared/names/paths.js';
import type { GlobSpec } from '../../shared/protocol/plan.js';
import { expandBraces } from './braces.js';
import { Literals } from './literals.js';
import { namesIn, parsePattern } from './parse.js';
import { type PatternNode, PatternTree } from './pattern-tree.js';
import { leadingNames } from './wildcard.js';

/** Up to this many literal names are looked up without weighing that against a listing. */
export const FEW_NAMES = 16;

/** How a pattern begins (`./`, `../`, `/` or nothing), which is how its matches are written. */
interface Spelling {
  /** The absolute directory that `shown` stands for. */
  directory: string;
  shown: string;
  node: PatternNode;
}

export interface Start {
  path: string;
  state: number[];
}

/** The patterns of one glob, in one tree of absolute paths, so that two spellings of a file make one match. */
export class Glob {
  readonly tree: PatternTree;
  readonly spellings: Spelling[] = [];
  readonly #spec: GlobSpec;
  readonly #top: PatternNode;
  /** With `mustExist`: the patterns with wildcards that end at each node. */
  readonly #ends = new Map<PatternNode, { number: number; marks: number }[]>();
  readonly #literals = new Map<string, Literals>();

  constructor(spec: GlobSpec) {
    this.#spec = spec;
    this.tree = new PatternTree(spec);
    this.#top = this.tree.createNode();
    expandBraces(spec.patterns).forEach((pattern, number) => pattern !== '' && this.#add(pattern, number));
  }

  #add(pattern: string, number: number): void {
    const { absolute, lead, segments, trailingSlash } = parsePattern(pattern);
    const { files, directories } = this.#spec;
    const marks = trailingSlash ? AS_DIRECTORY : (files ? AS_FILE : 0) | (directories ? AS_DIRECTORY : 0);
    if (segments.length === 0) {
      // Only dots: the last of them is the name to find.
      const dots = namesIn(lead);
      // `/` is the one path without a name.
      const name = dots.pop() ?? '';
      this.#addFrom(absolute ? '/' : dots.join('/'), [name], marks);
      return;
    }
    const shown = absolute ? '/' : lead;
    const isWatched = this.#spec.mustExist === true && leadingNames(segments).length < segments.length;
    const add = (path: string[], endMarks: number): void => {
      const end = this.#addFrom(shown, path, endMarks, isWatched);
      if (isWatched) this.#ends.set(end, [...(this.#ends.get(end) ?? []), { number, marks: endMarks }]);
    };
    if (segments.at(-1) !== '**') return add(segments, marks);
    add([...segments, '*'], marks);
    // As in bash, `a/**` matches `a` too.
    if (segments.length > 1 && marks & AS_DIRECTORY) add(segments.slice(0, -1), AS_DIRECTORY);
  }

  #addFrom(shown: string, segments: string[], marks: number, hasOwnEnd = false): PatternNode {
    let index = this.spellings.findIndex((spelling) => spelling.shown === shown);
    if (index < 0) {
      const directory = posix.resolve(this.#spec.cwd, shown);
      index = this.spellings.push({ directory, shown, node: this.tree.addNames(this.#top, namesIn(directory)) }) - 1;
    }
    return this.tree.add(this.spellings[index].node, segments, marks, index, hasOwnEnd);
  }

  /** With `mustExist`: adds the numbers of the patterns with wildcards that an entry matches, counted after brace expansion. */
  notePatterns(numbers: Set<number>, state: number[], name: string, isDirectory: boolean, isListed: boolean): void {
    if (this.#ends.size === 0) return;
    this.tree.step(state, name, isListed);
    for (const node of this.tree.reached) {
      for (const { number, marks } of this.#ends.get(node) ?? [])
        if (marks & (isDirectory ? AS_DIRECTORY : AS_FILE)) numbers.add(number);
    }
  }

  /** An absolute path, as the patterns of this spelling write it. */
  show(path: string, spelling?: number): string {
    if (this.#spec.absolute) return path;
    const chosen =
      spelling === undefined
        ? this.spellings.find(({ directory }) => isWithin(path, directory))
        : this.spellings[spelling];
    return chosen ? joinPath(chosen.shown, pathBelow(path, chosen.directory)) : path;
  }

  /** The names that are asked for outright in a directory with this state. */
  literalsIn(state: number[]): Literals | undefined {
    const { nodes } = this.tree;
    // With no node at all, there is nothing to list either.
    if (state.length > 0 && !state.some((id) => nodes[id].literals || nodes[id].typed)) return undefined;
    const key = state.join();
    let literals = this.#literals.get(key);
    if (!literals) this.#literals.set(key, (literals = new Literals(state.map((id) => nodes[id]))));
    return literals;
  }

  /** Where the walk begins: at the ends of the literal prefixes. */
  starts(): Start[] {
    const starts: Start[] = [];
    const pending = [{ path: '/', node: this.#top }];
    for (const { path, node } of pending) {
      if (!node.leadsOn) continue;
      const literals = node.literals && node.literals.size <= FEW_NAMES ? [...node.literals] : undefined;
      if (
        node.wildcards ||
        node.globstar ||
        !literals ||
        literals.some(([name, child]) => child.marks || name === '..')
      ) {
        starts.push({ path, state: PatternTree.stateOf([node]) });
      } else {
        for (const [name, child] of literals) pending.push({ path: joinPath(path, name), node: child });
      }
    }
    return starts;
  }
}
