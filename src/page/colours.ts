import { type Group, type Grouping, GROUPINGS } from './data.js';
import type { Measure } from './scale.js';
import type { Item } from './tree.js';

export interface Colouring {
  /** An entry of the legend is a group, or only a label. */
  legend: [entry: Group | string, colour: string][];
  colourOf(item: Item): string;
}

/** Okabe and Ito's palette, and two of Paul Tol's, which stay apart for colour-blind readers. */
const DISTINCT = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9', '#d55e00', '#f0e442', '#882255', '#332288'];
const OTHER = '#9aa3ab';
/** From viridis, which falls evenly in lightness. */
const AGES = { day: '#fde725', week: '#5ec962', month: '#21918c', year: '#3b528b', older: '#5b2a78' };
const GROWTH = {
  new: '#8c2d04',
  'doubled or more': '#e6550d',
  grown: '#fdbe85',
  unchanged: '#d5d9dd',
  shrunk: '#9ecae1',
  'halved or less': '#2171b5',
  unknown: '#6b737b',
};

/** The owner, age or extension that has most of the item. */
export function mainOf({ traits }: Item, grouping: Grouping, measure: Measure): string | undefined {
  const at = GROUPINGS.indexOf(grouping);
  return traits[measure === 'files' && traits.length > GROUPINGS.length ? at + GROUPINGS.length : at] ?? undefined;
}

function trendOf({ bytes, before }: Item): keyof typeof GROWTH {
  if (before === undefined) return 'unknown';
  if (bytes === before) return 'unchanged';
  if (bytes < before) return 2n * bytes <= before ? 'halved or less' : 'shrunk';
  return before === 0n ? 'new' : bytes >= 2n * before ? 'doubled or more' : 'grown';
}

/** With the page narrowed to a group, every tile has that group's colour. */
export function colouring(by: Grouping | 'growth', measure: Measure, groups: Group[], only?: Group): Colouring {
  if (by === 'growth') return { legend: Object.entries(GROWTH), colourOf: (item) => GROWTH[trendOf(item)] };
  const amount = measure === 'files' ? 'files' : 'bytes';
  const own = groups.filter(({ grouping }) => grouping === by);
  const largest = own.toSorted((a, b) => b[amount] - a[amount] || b.files - a.files).slice(0, DISTINCT.length);
  const legend: [Group, string][] =
    by === 'age'
      ? Object.entries(AGES).map(([age, colour]) => [own.find(({ key }) => key === age)!, colour])
      : largest.map((group, at) => [group, DISTINCT[at]]);
  if (only && !legend.some(([group]) => group === only)) legend.splice(-1, 1, [only, DISTINCT.at(-1)!]);
  const colours = new Map(legend.map(([{ key }, colour]) => [key, colour]));
  return {
    legend: [...legend, [by === 'age' ? 'no files' : 'other', OTHER]],
    colourOf: (item) => colours.get(only?.key ?? mainOf(item, by, measure)!) ?? OTHER,
  };
}

/** Black or white, whichever can be read on the colour. */
export function inkOn(colour: string): string {
  const [red, green, blue] = [1, 3, 5].map((at) => (parseInt(colour.slice(at, at + 2), 16) / 255) ** 2.2);
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue > 0.19 ? '#000' : '#fff';
}
