/** The lister that answers from an index. It finds a directory by the number in its job, and gives one piece as a page. */
import { joinPath } from '../../shared/names/paths.js';
import { DIRECTORY, ENTERED, FILE, TYPE_BITS } from '../../shared/protocol/kinds.js';
import { STATX_BYTES } from '../../shared/protocol/statx.js';
import type { Location, Reference } from '../../shared/protocol/task.js';
import type { Rules } from '../../engine/rules/rules.js';
import { Batch, type ListedAttributes } from '../batch.js';
import { type Lister, type ListOutcome, type ListRequest, type LocateRequest, WHOLE_LISTING } from '../lister.js';
import { FOLLOW, type Source } from '../source.js';
import type { Block } from './block.js';
import { loadEntries } from './reused-directory.js';
import { type IndexDirectory, type Lineage, lineageBelow, MAX_CHAIN_BYTES } from './directory.js';
import { HAS_TARGET } from './format.js';
import { IndexReader } from './reader.js';
import { IndexSource, statEntry } from './index-source.js';

/** The blocks this far after a directory's own are about to be read in any case, and fit in the reader's cache. */
const NEAR_BYTES = 256 * 1024;

interface KnownReference extends Reference {
  kind: 'known';
  number: number;
  lineage: Lineage;
  /** From the index's root. Empty unless the writer's exclusions have to be consulted. */
  path: string;
}

/** The index cannot list an `unknown` directory. */
type IndexReference = KnownReference | (Reference & { kind: 'unknown'; errno: number });

/** The attributes of a piece's entries, which are decoded only if a stat asks for them. */
class PieceAttributes implements ListedAttributes {
  constructor(
    readonly block: Block,
    readonly from: number,
  ) {}

  answerChosen({ chosen, chosenCount, errors, statView, dropped }: Batch, callFlags: number): number {
    const { block } = this;
    const first = this.from + dropped;
    const follows = (callFlags & FOLLOW) !== 0;
    for (let at = 0; at < chosenCount; at++) {
      const entry = chosen[at];
      errors[entry] = statEntry(block, first + entry, follows, statView, entry * STATX_BYTES);
    }
    return chosenCount;
  }
}

class IndexLister implements Lister {
  readonly maxInFlight = 1;
  readonly #reader: IndexReader;
  readonly #source: IndexSource;
  readonly #prunes: boolean;
  readonly #wholeBlock = new Batch();
  readonly #marks = new WeakMap<Block, Uint8Array>();

  /** With `asksIfEmpty`, a directory that the writer never opened is a failure, since it may be a result. */
  constructor(reader: IndexReader, source: IndexSource, asksIfEmpty: boolean) {
    this.#reader = reader;
    this.#source = source;
    this.#prunes = !asksIfEmpty && reader.summary.options.exclude.length > 0;
  }

  mayList(): boolean {
    return true;
  }

  isLocated(job: Location): boolean {
    return job.reference?.depth === job.depth;
  }

  async locate({ job: { path, depth }, openAncestor }: LocateRequest): Promise<IndexReference> {
    const fd = await openAncestor(path.length);
    if (fd < 0) return { depth, kind: 'unknown', errno: fd };
    const { contents, path: fromRoot } = this.#source.nodeOf(fd);
    this.#source.close(fd);
    if (typeof contents === 'number') return { depth, kind: 'unknown', errno: contents };
    return { depth, kind: 'known', number: contents.number, lineage: contents.lineage, path: fromRoot };
  }

  list(request: ListRequest): void {
    request.answer(this.#fill(request));
  }

  /** A directory that is unusual in any way is left for a visit. A damaged block throws here, as it would there. */
  countIfUnmarked(reference: Reference, mark: (batch: Batch) => void): number | undefined {
    const { number, lineage } = reference as KnownReference;
    const offset = this.#reader.lastBlockOf(number);
    const distance = offset - this.#reader.lastBlockOf(lineage.parent);
    if (distance < 0 || distance > NEAR_BYTES || lineage.chainBytes > MAX_CHAIN_BYTES) return undefined;
    const block = this.#reader.block(offset);
    const row = block.rowOfLeaf(number, lineage.parent);
    if (row === undefined) return undefined;
    const [from, to] = [block.firstEntries[row], block.firstEntries[row + 1]];
    const marks = this.#marks.get(block) ?? this.#markBlock(block, mark);
    for (let entry = from; entry < to; entry++) if (marks[entry]) return undefined;
    return to - from;
  }

  #markBlock(block: Block, mark: (batch: Batch) => void): Uint8Array {
    const batch = this.#wholeBlock;
    batch.borrow(block.names, block.starts, block.flags);
    batch.attributes = new PieceAttributes(block, 0);
    mark(batch);
    const marks = batch.marks.slice(0, batch.count);
    this.#marks.set(block, marks);
    return marks;
  }

  #fill({ job, cursor, batch }: ListRequest): ListOutcome {
    const reference = job.reference as IndexReference;
    if (reference.kind === 'unknown') return { kind: 'failed', errno: reference.errno };
    const directory = this.#reader.directory(reference.number, reference.lineage);
    const { failure, pieceCount, hasExcluded } = directory;
    const piece = (cursor as { piece: number } | undefined)?.piece ?? 0;
    if (failure && (failure.isOfOpening || piece >= pieceCount)) {
      return { kind: 'failed', errno: failure.answer, levelsUp: failure.levelsUp };
    }
    const { block, from, to } = directory.piece(piece);
    loadEntries(batch!, block, from, to);
    batch!.attributes = new PieceAttributes(block, from);
    if (batch!.types !== 1 << FILE) this.#noteSubdirectories(batch!, block, from, directory, reference);
    if (!failure && piece + 1 === pieceCount) return hasExcluded ? { kind: 'listed', omitsNames: true } : WHOLE_LISTING;
    if (piece === 0) this.#reader.remember(directory);
    return { kind: 'listed', next: { piece: piece + 1 }, omitsNames: hasExcluded };
  }

  /** Gives each subdirectory its reference. One that the writer's exclusions kept it out of is not tried either. */
  #noteSubdirectories(
    batch: Batch,
    block: Block,
    from: number,
    directory: IndexDirectory,
    parent: { depth: number; path: string },
  ): void {
    const depth = parent.depth + 1;
    for (let entry = 0; entry < batch.count; entry++) {
      const flags = block.flags[from + entry];
      if ((flags & TYPE_BITS) !== DIRECTORY && !(flags & (HAS_TARGET | ENTERED))) continue;
      const path = this.#prunes ? joinPath(parent.path, batch.name(entry)) : '';
      if (flags & ENTERED) {
        const lineage = lineageBelow(directory, batch.lengths[entry]);
        batch.references[entry] = {
          depth,
          kind: 'known',
          number: block.children[from + entry],
          lineage,
          path,
        } as Reference;
      } else if (this.#prunes && this.#reader.leavesOutAllOf(path)) {
        (batch.pruned ??= new Set()).add(batch.name(entry));
      }
    }
  }
}

/** How a walk reaches the index that its plan names. */
export function accessIndex({ plan, filter }: Rules): { source: Source; lister: Lister } {
  const reader = new IndexReader(plan.index!);
  const source = new IndexSource(reader);
  return { source, lister: new IndexLister(reader, source, filter?.empty !== undefined) };
}
