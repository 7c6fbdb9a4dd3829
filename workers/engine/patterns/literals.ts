import { PatternNode } from './pattern-tree.js';

/** Names that a file system which ignores case, or accents' encodings, may take for the same have the same key. */
function fold(name: string): string {
  return /^[\0-\x7f]*$/.test(name) ? name.toLowerCase() : name.normalize('NFKD').toUpperCase().toLowerCase();
}

const UNSEEN = 0;
const SEEN = 1;
/** A name was listed that differs only as `fold` allows. */
const ALIKE = 2;

/** The literal names of a glob in one directory. */
export class Literals {
  readonly names: string[];
  /** Some pattern can be matched only against a listing; or some can be matched without, but better with one. */
  readonly needsListing: boolean;
  readonly prefersListing: boolean;
  readonly #typed: Set<string>;
  #numbers?: Map<string, number>;
  #alike?: Map<string, number[]>;

  constructor(nodes: PatternNode[]) {
    const exact = new Set(nodes.flatMap((node) => [...(node.literals?.keys() ?? [])]));
    this.#typed = new Set(nodes.flatMap((node) => [...(node.typed?.keys() ?? [])]));
    this.names = [...exact, ...[...this.#typed].filter((name) => !exact.has(name))];
    this.needsListing = nodes.some((node) => node.loops || (node.wildcards?.size ?? 0) > (node.typed?.size ?? 0));
    this.prefersListing = this.needsListing || this.#typed.size > 0;
  }

  /** A byte for each name, to be ticked off. */
  createChecklist(saved?: string): Buffer {
    const checklist = Buffer.alloc(this.names.length, UNSEEN);
    if (saved) checklist.write(saved, 'latin1');
    return checklist;
  }

  tick(checklist: Buffer, listed: string): void {
    this.#numbers ??= new Map(this.names.map((name, at) => [name, at]));
    const number = this.#numbers.get(listed);
    if (number !== undefined) checklist[number] = SEEN;
    for (const at of this.#foldedNames().get(fold(listed)) ?? []) {
      if (checklist[at] === UNSEEN) checklist[at] = this.#typed.has(this.names[at]) ? SEEN : ALIKE;
    }
  }

  #foldedNames(): Map<string, number[]> {
    if (!this.#alike) {
      const alike = (this.#alike = new Map<string, number[]>());
      this.names.forEach((name, at) => alike.get(fold(name))?.push(at) ?? alike.set(fold(name), [at]));
    }
    return this.#alike;
  }

  /** The names that a lookup may yet find. `isWhole` says that the file system lists all that it has. */
  unlisted(checklist: Buffer, isWhole: boolean): string[] {
    return this.names.filter(
      (name, at) =>
        checklist[at] !== SEEN && (!isWhole || checklist[at] === ALIKE || (name.length < 3 && /^\.*$/.test(name))),
    );
  }
}
