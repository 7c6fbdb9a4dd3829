import { inkOn } from './colours.js';
import { byId, themeColour } from './dom.js';
import { HEADER, layOut, type Tile } from './layout.js';
import type { Scale } from './scale.js';
import { visible } from './text.js';
import { type Item, ancestry } from './tree.js';

const FONT = '12px system-ui, sans-serif';
const MIN_LABEL_WIDTH = 38;
const MIN_CUT_LABEL = 5;
const LINE = 15;

function blank(canvas: HTMLCanvasElement): CanvasRenderingContext2D {
  canvas.width = canvas.clientWidth * devicePixelRatio;
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext('2d')!;
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = FONT;
  return context;
}

function write(context: CanvasRenderingContext2D, text: string, { x, y, width }: Tile, line: number): void {
  const room = width - 9;
  const characters = Array.from(text).slice(0, Math.ceil(room / 3));
  let shown = text;
  while (context.measureText(shown).width > room && characters.pop()) shown = `${characters.join('')}…`;
  if (shown === text || characters.length >= MIN_CUT_LABEL) context.fillText(shown, x + 4, y + 13 + line * LINE);
}

/** The picture, and above it a canvas for what is selected or found. */
export class Treemap {
  readonly #canvas = byId<HTMLCanvasElement>('map');
  readonly #marks = byId<HTMLCanvasElement>('marks');
  #tiles: Tile[] = [];
  #byItem = new Map<Item, Tile>();

  draw(top: Item, scale: Scale, colourOf: (item: Item) => string): void {
    const context = blank(this.#canvas);
    const [frame, line, ink, paper] = ['frame', 'line', 'ink', 'paper'].map(themeColour);
    this.#tiles = layOut(top, scale, this.#canvas.clientWidth, this.#canvas.clientHeight);
    this.#byItem = new Map(this.#tiles.map((tile) => [tile.item, tile]));
    for (const tile of this.#tiles) {
      const { item, x, y, width, height, isOpen, hasHeader } = tile;
      const name = (item.isComplete ? '' : '⚠ ') + visible(item.name) + (item.kind === 'directory' ? '/' : '');
      if (isOpen && !hasHeader) continue;
      const gap = Number(Math.min(width, height) > 2);
      const colour = isOpen ? frame : colourOf(item);
      context.fillStyle = isOpen ? line : paper;
      context.fillRect(x, y, width, height);
      context.fillStyle = colour;
      context.globalAlpha = item.kind === 'folded' ? 0.4 : 1;
      context.fillRect(
        x + Number(isOpen),
        y + Number(isOpen),
        width - gap - Number(isOpen),
        height - gap - Number(isOpen),
      );
      context.globalAlpha = 1;
      if (width < MIN_LABEL_WIDTH || height <= HEADER) continue;
      context.fillStyle = isOpen || item.kind === 'folded' ? ink : inkOn(colour);
      const figure = scale.figureOf(item);
      const both = `${name}  ${figure}`;
      write(context, isOpen && context.measureText(both).width < width - 9 ? both : name, tile, 0);
      if (!isOpen && height > HEADER + LINE && context.measureText(figure).width < width - 9)
        write(context, figure, tile, 1);
    }
  }

  /** The item's own tile, or the one that it is hidden in. */
  #tileOf(item: Item): Tile | undefined {
    const own = this.#byItem.get(item);
    const around = own ?? this.#byItem.get(ancestry(item).findLast((each) => this.#byItem.has(each))!);
    return around === own || !around?.isOpen ? around : undefined;
  }

  /** Outlines the selection, and veils all but what a search has found. */
  mark(selected: Item | undefined, found: Item[] | undefined): void {
    const context = blank(this.#marks);
    if (found) {
      context.fillStyle = themeColour('paper');
      context.globalAlpha = 0.8;
      context.fillRect(0, 0, this.#marks.clientWidth, this.#marks.clientHeight);
      context.globalAlpha = 1;
      for (const tile of found.map((item) => this.#tileOf(item)))
        if (tile) context.clearRect(tile.x, tile.y, tile.width, tile.height);
    }
    const tile = selected && this.#tileOf(selected);
    if (!tile) return;
    for (const [name, lineWidth] of [
      ['paper', 5],
      ['ink', 2],
    ] as const) {
      context.strokeStyle = themeColour(name);
      context.lineWidth = lineWidth;
      context.strokeRect(tile.x + 1, tile.y + 1, tile.width - 2, tile.height - 2);
    }
  }

  itemAt({ offsetX, offsetY }: MouseEvent): Item | undefined {
    return this.#tiles.findLast(
      ({ x, y, width, height }) => offsetX >= x && offsetX < x + width && offsetY >= y && offsetY < y + height,
    )?.item;
  }
}
