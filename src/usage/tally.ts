import { discard } from '../../workers/shared/system/discard.js';
import { DIRECTORY, ENTERED, FOREIGN, REPEATED, TYPE_BITS, UNCOUNTED } from '../../workers/shared/protocol/kinds.js';
import { joinPath } from '../../workers/shared/names/paths.js';
import { comparePaths } from '../../workers/shared/names/order.js';
import type { Plan, UsageForm } from '../../workers/shared/protocol/plan.js';
import { GROUPINGS, Shares } from '../../workers/shared/sums/shares.js';
import * as statx from '../../workers/shared/protocol/statx.js';
import { type Amounts, amountsOf } from '../../workers/shared/sums/amounts.js';
import { LEDGER_ID, LEDGER_WIDTH, type TaskResult } from '../../workers/shared/protocol/task.js';
import { type Piece, Unpacked } from '../coordinator/directory-node.js';
import { isShort } from '../coordinator/outcome.js';
import { FileList } from './file-list.js';
import { LinkTable } from './links.js';
import { RootTally, UsageNode } from './node.js';
import { Sketch } from './sketch.js';

/** A directory with more entries than this is slow on NFS. */
export const CROWDED_ENTRIES = 10_000;

/** What a report keeps beyond its sums. */
export interface Detail {
  depth: number;
  files: boolean;
  /** Each directory's `own` is shown, and not only its `total`. */
  separate?: boolean;
  /** Neither the rankings nor the crowded directories are shown. */
  sumsOnly?: boolean;
  /** Is called with each directory when its sums are final: after those below it. */
  onDirectory?: (node: UsageNode) => void;
  /** Is offered the files. It needs all the groupings. */
  sketch?: Sketch;
}

/** The name under which a file is counted: the one in the earliest root, and there the first in sorted order. */
function precedes(a: UsageNode, aName: string, b: UsageNode, bName: string): boolean {
  if (a.root !== b.root) return a.root.index < b.root.index;
  return (a === b ? comparePaths(aName, bName) : comparePaths(joinPath(a.path, aName), joinPath(b.path, bName))) < 0;
}

/** Folds what the workers send into a tree of sums, forgetting each directory as soon as it can. */
export class Tally {
  readonly #plan: Plan;
  readonly #form: UsageForm;
  readonly #detail: Detail;
  /** Through links, anything may have a second name. */
  readonly #allMayRepeat: boolean;
  readonly #watched: Map<string, number>;
  readonly #roots: UsageNode[] = [];
  readonly #links: LinkTable<UsageNode>;
  readonly #open = new Set<UsageNode>();
  /** Finished, children before parents, but waiting for the links. */
  readonly #held: UsageNode[] = [];

  constructor(plan: Plan, detail: Detail) {
    this.#plan = plan;
    this.#form = plan.form as UsageForm;
    this.#detail = detail;
    this.#links = new LinkTable(precedes, this.#form.timeField);
    this.#allMayRepeat = plan.followSymlinks && !this.#form.countLinks;
    this.#watched = new Map(this.#form.watched);
  }

  /** Roots are added in the order of the plan. */
  addRoot(shown: string, stat: DataView, isWalked: boolean, counts: boolean): UsageNode {
    const node = new UsageNode(new RootTally(this.#roots.length, this.#form), undefined, shown);
    this.#roots.push(node);
    const isUndecided = counts && isWalked && this.#plan.filter?.empty !== undefined;
    if (isUndecided) node.root.undecided = stat;
    this.#start(node, stat, 0, isWalked, counts && !isUndecided);
    return node;
  }

  #start(node: UsageNode, view: DataView, stat: number, isWalked: boolean, counts: boolean): void {
    if (isWalked) this.#open.add(node);
    if (node.parent) {
      node.parent.unfinished++;
      if (node.depth <= this.#detail.depth) (node.parent.children ??= []).push(node);
    }
    node.isCounted = !counts || this.#add(node, '', view, stat);
    if (!isWalked) this.finishJob(node);
  }

  /** The entry `name` in `node`, or the node itself if that is empty. Gives false if it may be counted elsewhere. */
  #add(node: UsageNode, name: string, view: DataView, stat: number): boolean {
    const { timeField } = this.#form;
    if (this.#allMayRepeat || (statx.isLinkedFile(view, stat) && !this.#form.countLinks)) {
      this.#links.offer(view, stat, node, name, !this.#allMayRepeat && this.#roots.length === 1);
      for (let held: UsageNode | undefined = node; held && !held.isHeld; held = held.parent) held.isHeld = true;
      return false;
    }
    const amounts = amountsOf(view, stat);
    if (timeField) amounts.latest = statx.nanosecondsAt(view, stat + timeField);
    const uid = view.getUint32(stat + statx.UID, true);
    const gid = view.getUint32(stat + statx.GID, true);
    this.#count(node, name, uid, gid, statx.millisecondsAt(view, stat + statx.MTIME), amounts);
    return true;
  }

  #count(node: UsageNode, name: string, uid: number, gid: number, modified: number, amounts: Amounts): void {
    node.own.add(amounts);
    const { groups } = node.root;
    const { sketch } = this.#detail;
    groups.addAmounts(name || node.name, uid, gid, modified, amounts, sketch && (node.shares ??= new Shares()));
    if (amounts.files === 0) return;
    if (name !== '' && sketch?.wantsFile(amounts.bytes))
      sketch.keep({
        node,
        name,
        amounts,
        mains: GROUPINGS.map((grouping) => groups.keyOf(grouping, name, uid, gid, modified)),
      });
    if (this.#detail.files && name !== '' && node.depth < this.#detail.depth)
      (node.files ??= new FileList()).add(name, amounts);
    if (node.root.files.mayTake(amounts.bytes)) node.root.files.offer({ path: joinPath(node.path, name), ...amounts });
  }

  /** Takes the entries that were sent one by one, and appends the directories that are entered to `entered`. */
  addPiece(node: UsageNode, { entries, start, count }: Piece, names: string[], entered: UsageNode[]): void {
    if (count === 0) return;
    const { kinds, stats } = entries.packed;
    const view = statx.viewOf(stats!);
    node.entries += count;
    for (let at = start; at < start + count; at++) {
      const stat = at * statx.STAT_BYTES;
      if (kinds[at] & (FOREIGN | REPEATED) || this.#belongsToEarlierRoot(node, view, stat)) continue;
      if ((kinds[at] & TYPE_BITS) !== DIRECTORY) {
        this.#add(node, names[at - start], view, stat);
        continue;
      }
      const child = new UsageNode(node.root, node, names[at - start]);
      if (kinds[at] & ENTERED) entered.push(child);
      this.#start(child, view, stat, (kinds[at] & ENTERED) !== 0, (kinds[at] & UNCOUNTED) === 0);
    }
  }

  #belongsToEarlierRoot({ root }: UsageNode, view: DataView, stat: number): boolean {
    const other = this.#watched.size > 0 ? this.#watched.get(statx.identityOf(view, stat)) : undefined;
    if (other === undefined) return false;
    if (other > root.index) this.#roots[other].root.isInsideEarlier = true;
    return other < root.index;
  }

  /** Takes a task's result, given the nodes of its jobs. Gives the node of each id. */
  addResult(result: TaskResult, nodes: UsageNode[]): UsageNode[] {
    const { ledger, failures, leftoverIds } = result;
    const { files, bytes, apparentBytes, groups, latest, shares } = result.usage!;
    const byId = [...nodes];
    nodes[0].root.hasEntries ||= result.seen > 0;
    const entries = new Unpacked(result.entries!);
    for (let piece = 0, start = 0; piece < files.length; piece++) {
      const node = byId[ledger[piece * LEDGER_WIDTH + LEDGER_ID]];
      const count = entries.packed.counts[piece];
      node.own.add({
        bytes: bytes[piece],
        apparentBytes: apparentBytes[piece],
        files: files[piece],
        directories: 0,
        latest: latest?.[piece] as bigint | undefined,
      });
      node.entries += files[piece];
      if (shares?.[piece].length) node.addShares(new Shares(shares[piece]));
      this.addPiece(node, { entries, index: piece, start, count }, entries.takeNames(piece), byId);
      start += count;
    }
    discard(result.entries!.stats);
    for (const [grouping, key, usage] of groups) nodes[0].root.groups.add(grouping, key, usage);
    for (const failure of failures) if (isShort(failure, this.#plan)) byId[failure.id].fail();
    for (const id of leftoverIds) byId[id].unfinished++;
    for (const node of byId) this.finishJob(node);
    return byId;
  }

  finishJob(first: UsageNode): void {
    for (let node: UsageNode | undefined = first; node && --node.unfinished === 0; node = node.parent)
      this.#close(node);
  }

  #close(node: UsageNode): void {
    this.#open.delete(node);
    const { undecided, hasEntries } = node.root;
    if (!node.parent && undecided && (!hasEntries && node.complete) === this.#plan.filter!.empty)
      this.#add(node, '', undecided, 0);
    if (node.parent) node.parent.complete &&= node.complete;
    if (node.isHeld) this.#held.push(node);
    else this.#fold(node);
  }

  #fold(node: UsageNode): void {
    const { root, total, parent, entries, complete } = node;
    node.files?.pack();
    total.add(node.own);
    parent?.total.add(total);
    if (node.isCounted) this.#detail.onDirectory?.(node);
    if (node.shares && parent) {
      parent.addShares(node.shares);
      node.shares = undefined;
    }
    if (!node.isCounted) return;
    if (entries > CROWDED_ENTRIES) root.crowded.push({ path: node.path, entries });
    if (parent && root.directories.mayTake(total.bytes))
      root.directories.offer({ path: node.path, ...total, complete });
  }

  /** Ends the sums, and gives the roots that count. What is not finished by now is incomplete. */
  finish(): UsageNode[] {
    for (const node of [...this.#open].reverse()) {
      node.complete = false;
      this.#close(node);
    }
    for (const { holder, name, uid, gid, modified, amounts } of this.#links) {
      holder.isCounted ||= name === '';
      this.#count(holder, name, uid, gid, modified, amounts);
    }
    for (const node of this.#held) this.#fold(node);
    return this.#roots.filter((node) => node.isCounted && !node.root.isInsideEarlier);
  }
}
