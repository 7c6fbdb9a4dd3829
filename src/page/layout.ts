import { hierarchy, treemap } from 'd3-hierarchy';
import type { Scale } from './scale.js';
import type { Item } from './tree.js';

export interface Tile {
  item: Item;
  x: number;
  y: number;
  width: number;
  height: number;
  /** The directory's entries are drawn inside the tile. */
  isOpen: boolean;
  /** The name has a strip of its own above the entries. */
  hasHeader: boolean;
}

export const HEADER = 17;
const MIN_OPEN_SIDE = 14;
const MIN_HEADER_WIDTH = 56;
const MIN_HEADER_HEIGHT = 48;
/** Deeper directories get no header or margin, so that a large file keeps its room at any depth. */
const FRAMED_LEVELS = 4;

interface Box {
  x: number;
  y: number;
  width: number;
  height: number;
}

/** Parents before their children. It goes a level at a time, and so never into what is too small to be seen. */
export function layOut(top: Item, scale: Scale, width: number, height: number): Tile[] {
  const tiles: Tile[] = [];
  const open: [Item, Box, level: number][] = [[top, { x: 0, y: 0, width, height }, 0]];
  for (const [parent, box, level] of open) {
    const entries = parent.children.length > 0 ? scale.largestFirst(parent.children) : [{ ...parent }];
    const root = hierarchy(parent, (item) => (item === parent ? entries : undefined));
    root.sum((item) => (item === parent ? 0 : scale.weigh(item)));
    const laid = treemap<Item>().size([box.width, box.height]).round(true)(root);
    for (const { data, x0, y0, x1, y1, value } of laid.children!) {
      if (!value || x1 <= x0 || y1 <= y0) continue;
      const item = parent.children.length > 0 ? data : parent;
      const outer = { x: box.x + x0, y: box.y + y0, width: x1 - x0, height: y1 - y0 };
      const hasEntries = item.children.some((child) => scale.weigh(child) > 0);
      const isOpen = hasEntries && Math.min(outer.width, outer.height) >= MIN_OPEN_SIDE;
      const hasHeader =
        isOpen && level < FRAMED_LEVELS && outer.width >= MIN_HEADER_WIDTH && outer.height >= MIN_HEADER_HEIGHT;
      tiles.push({ item, ...outer, isOpen, hasHeader });
      const [side, above] = hasHeader ? [2, HEADER] : [0, 0];
      const inner = {
        x: outer.x + side,
        y: outer.y + above,
        width: outer.width - 2 * side,
        height: outer.height - above - side,
      };
      if (isOpen) open.push([item, inner, level + 1]);
    }
  }
  return tiles;
}
