import { KINDS, type PageData, type Traits } from './data.js';
import { counted, visible } from './text.js';

/** A directory, a file, or what is left of a directory beside those of its entries that the page has. */
export interface Item {
  id: number;
  parent?: Item;
  name: string;
  kind: 'directory' | 'file' | 'folded';
  isComplete: boolean;
  bytes: bigint;
  files: number;
  traits: Traits;
  before?: bigint;
  children: Item[];
}

function fold(directory: Item, id: number): Item | undefined {
  let { bytes, files, before } = directory;
  for (const child of directory.children) {
    bytes -= child.bytes;
    files -= child.files;
    before = before === undefined || child.before === undefined ? undefined : before - child.before;
  }
  if (directory.children.length === 0 || (bytes === 0n && files === 0 && !before)) return undefined;
  const name =
    files > 0
      ? `(${counted(files, 'smaller file')})`
      : before && before > bytes
        ? '(the rest, and what was removed)'
        : '(directory space)';
  const traits = files > 0 ? directory.traits : [];
  return { id, parent: directory, name, kind: 'folded', isComplete: true, bytes, files, traits, before, children: [] };
}

/** All items by id. The first is the root, and the children of each add up to it exactly. */
export function buildTree({ rows, traits }: PageData): Item[] {
  const items: Item[] = [];
  for (const [above, name, kind, bytes, files, traitsAt, before] of rows) {
    const item: Item = {
      id: items.length,
      parent: items[above],
      name,
      kind: kind === KINDS.file ? 'file' : 'directory',
      isComplete: kind !== KINDS.incomplete,
      bytes: BigInt(bytes),
      files,
      traits: traits[traitsAt],
      before: before === undefined || before === null ? undefined : BigInt(before),
      children: [],
    };
    items.push(item);
    item.parent?.children.push(item);
  }
  for (const directory of items.filter(({ children }) => children.length > 0)) {
    const rest = fold(directory, items.length);
    if (!rest) continue;
    items.push(rest);
    directory.children.push(rest);
  }
  return items;
}

/** From the root to the item. */
export function ancestry(item: Item): Item[] {
  const line = [];
  for (let each: Item | undefined = item; each; each = each.parent) line.push(each);
  return line.reverse();
}

/** A folded tile has its directory's. */
export function pathOf(item: Item): string {
  const [root, ...below] = ancestry(item.kind === 'folded' ? item.parent! : item).map(({ name }) => name);
  return below.length === 0 ? root : `${root.replace(/\/$/, '')}/${below.join('/')}`;
}

export function search(items: Item[], text: string): Item[] {
  const wanted = text.toLowerCase();
  return items.filter(
    ({ kind, name, parent }) => parent && kind !== 'folded' && visible(name).toLowerCase().includes(wanted),
  );
}
