import { DESCEND, ENTER } from '../../shared/protocol/kinds.js';
import { AffixIndex } from './affixes.js';
import { type Dialect, literalOf, Wildcard } from './wildcard.js';

/** Up to here a node's wildcards are tried in turn; beyond, they are found by their literal ends. */
const FEW_WILDCARDS = 8;

const ASCII = 128;

interface Edge {
  wildcard: Wildcard;
  node: PatternNode;
}

export class PatternNode {
  /** Those of the patterns that end here. */
  marks = 0;
  /** Of the first pattern that ends here. */
  spelling = Infinity;
  literals?: Map<string, PatternNode>;
  wildcards?: Map<string, Edge>;
  /** Those of the wildcards that are plain names in either case, as they were typed. */
  typed?: Map<string, PatternNode>;
  globstar?: PatternNode;
  /** This node stands for `**`, and stays current while the walk descends. */
  loops = false;
  /** A leaf that stands under many names, so it must be copied before it is changed. */
  shared = false;
  few?: Edge[];
  byAffix?: AffixIndex<Edge>;
  endings?: Uint8Array;

  constructor(readonly id: number) {}

  get leadsOn(): boolean {
    return this.literals !== undefined || this.wildcards !== undefined || this.globstar !== undefined;
  }
}

function addByAffix(byAffix: AffixIndex<Edge>, edge: Edge): void {
  byAffix.add(edge.wildcard.prefix, edge.wildcard.suffix, edge, edge.wildcard.outline);
}

/** By byte: whether a name that ends with it can match at this node. */
function endingsOf({ literals, wildcards }: PatternNode): Uint8Array {
  const endings = new Uint8Array(256).fill(1, ASCII);
  const ends = [
    ...(literals?.keys() ?? []),
    ...Array.from(wildcards?.values() ?? [], ({ wildcard }) => wildcard.suffix),
  ];
  for (const end of ends) {
    if (end === '') return endings.fill(1);
    endings[Math.min(end.charCodeAt(end.length - 1), ASCII)] = 1;
  }
  return endings;
}

/**
 * Patterns merged segment by segment, so that one walk serves them all:
 *
 *   train/**\/*.jpg, train/labels.csv       train -+- ** -- *.jpg
 *                                                  `- labels.csv
 *
 * A directory's state is the set of nodes that its path reaches. Node ids follow from the patterns alone, so a state
 * means the same on every thread and host.
 */
export class PatternTree {
  readonly nodes: PatternNode[] = [];
  readonly #dialect: Dialect;
  readonly #leaves = new Map<number, PatternNode>();
  /** What the last `step` met. */
  readonly #reached: PatternNode[] = [];
  #reachedCount = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  createNode(): PatternNode {
    const node = new PatternNode(this.nodes.length);
    this.nodes.push(node);
    return node;
  }

  /** Extends `from` by names that are not patterns. */
  addNames(from: PatternNode, names: string[]): PatternNode {
    return names.reduce((node, name) => this.#literalChild(node, name), from);
  }

  /** The last segment must not be `**`. With `hasOwnEnd`, the node that it gives tells this pattern from all others. */
  add(from: PatternNode, segments: string[], marks: number, spelling = 0, hasOwnEnd = false): PatternNode {
    let node = from;
    for (let at = 0; at < segments.length; at++) {
      const segment = segments[at];
      const name = segment === '**' ? undefined : literalOf(segment, this.#dialect);
      if (name === undefined) {
        node = this.#magicChild(node, segment);
      } else if (at === segments.length - 1 && !hasOwnEnd && !node.literals?.has(name)) {
        // A range may give a million names; they share one leaf.
        const leaf = this.#leaf(marks, spelling);
        (node.literals ??= new Map()).set(name, leaf);
        return leaf;
      } else {
        node = this.#literalChild(node, name);
      }
    }
    node.marks |= marks;
    node.spelling = Math.min(node.spelling, spelling);
    return node;
  }

  #leaf(marks: number, spelling: number): PatternNode {
    const key = spelling * 256 + marks;
    let leaf = this.#leaves.get(key);
    if (!leaf) this.#leaves.set(key, (leaf = Object.assign(this.createNode(), { marks, spelling, shared: true })));
    return leaf;
  }

  #literalChild(node: PatternNode, name: string): PatternNode {
    const known = (node.literals ??= new Map()).get(name);
    if (known && !known.shared) return known;
    const child = this.createNode();
    if (known) Object.assign(child, { marks: known.marks, spelling: known.spelling });
    node.literals.set(name, child);
    return child;
  }

  #magicChild(node: PatternNode, segment: string): PatternNode {
    if (segment === '**') {
      return node.loops ? node : (node.globstar ??= Object.assign(this.createNode(), { loops: true }));
    }
    let edge = (node.wildcards ??= new Map()).get(segment);
    if (!edge) {
      edge = { wildcard: new Wildcard(segment, this.#dialect), node: this.createNode() };
      if (node.wildcards.size < FEW_WILDCARDS) edge.wildcard.prepare();
      node.wildcards.set(segment, edge);
      if (node.byAffix) addByAffix(node.byAffix, edge);
      else if (node.wildcards.size > FEW_WILDCARDS) {
        node.byAffix = new AffixIndex();
        for (const each of node.wildcards.values()) addByAffix(node.byAffix, each);
      }
      const plain = literalOf(segment, { dot: true, ignoreCase: false });
      if (plain !== undefined) (node.typed ??= new Map()).set(plain, edge.node);
    }
    return edge.node;
  }

  /** The state in which `nodes` are current. `**` may match nothing, so it is current with its parent. */
  static stateOf(nodes: PatternNode[]): number[] {
    const ids = new Set<number>();
    for (const node of nodes) {
      if (node.leadsOn) ids.add(node.id);
      if (node.globstar) ids.add(node.globstar.id);
    }
    return [...ids];
  }

  /**
   * Matches one name, and gives the marks of the patterns that end with it. The members below tell more. As in the
   * shell, a wildcard matches only a name that is listed.
   */
  step(state: number[], name: string, isListed = true): number {
    const folded = this.#dialect.ignoreCase ? name.toLowerCase() : name;
    this.#reachedCount = 0;
    let marks = 0;
    for (const id of state) {
      const node = this.nodes[id];
      const literal = node.literals?.get(name);
      if (literal) marks |= this.#reach(literal);
      if (!node.wildcards) continue;
      if (!isListed) {
        const typed = node.typed?.get(name);
        if (typed) marks |= this.#reach(typed);
        continue;
      }
      marks |= this.#try(node.byAffix?.find(folded) ?? (node.few ??= [...node.wildcards.values()]), name, folded);
    }
    return marks;
  }

  /** By byte: whether `step` can match a name that ends with it. Nothing where that is not cheap to tell. */
  endings(state: number[]): Uint8Array | undefined {
    if (state.length !== 1 || this.#dialect.ignoreCase) return undefined;
    const node = this.nodes[state[0]];
    return (node.endings ??= endingsOf(node));
  }

  #try(edges: readonly Edge[], name: string, folded: string): number {
    let marks = 0;
    for (const edge of edges) if (edge.wildcard.matches(name, folded)) marks |= this.#reach(edge.node);
    return marks;
  }

  #reach(node: PatternNode): number {
    this.#reached[this.#reachedCount++] = node;
    return node.marks;
  }

  /** Whether `**` passes over this name. */
  #passes(name: string): boolean {
    return name[0] !== '.' || (this.#dialect.dot && name !== '.' && name !== '..');
  }

  loops(state: number[]): boolean {
    return state.some((id) => this.nodes[id].loops);
  }

  /** After `step`: whether a match could lie below the name. Only `**` stops at a link. */
  descent(name: string, stateLoops: boolean): number {
    for (let at = 0; at < this.#reachedCount; at++) if (this.#reached[at].leadsOn) return DESCEND;
    return stateLoops && this.#passes(name) ? ENTER : 0;
  }

  /** After `step`: the spelling of the first pattern that gave one of these marks. */
  spelling(marks: number): number {
    const ends = this.reached.filter((node) => node.marks & marks);
    return Math.min(...ends.map((node) => node.spelling));
  }

  /** After `step`: the nodes that the name has led to. */
  get reached(): PatternNode[] {
    return this.#reached.slice(0, this.#reachedCount);
  }

  /** The state inside the directory `name`. */
  enter(state: number[], name: string, keepGlobstars = true, isListed = true): number[] {
    this.step(state, name, isListed);
    const nodes = this.reached;
    if (keepGlobstars && isListed && this.#passes(name)) {
      for (const id of state) if (this.nodes[id].loops) nodes.push(this.nodes[id]);
    }
    return PatternTree.stateOf(nodes);
  }
}
