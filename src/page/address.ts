/**
 * The part of the address after `#`, such as `#/projects/speech?owner=1000&size=files`. It names a path from the root, a
 * group and the settings, so it means the same on a later page of the same tree.
 */
import { type Group, GROUPINGS } from './data.js';
import { type Item, ancestry } from './tree.js';

/** What the controls say. An address leaves out those that are as on a page that was just opened. */
export type Settings = Partial<Record<(typeof SETTINGS)[number], string>>;

const SETTINGS = ['size', 'colour', 'theme', 'sort', 'search'] as const;
const LONE_BYTE = /(\p{Cs})/u;

function encode(path: string): string {
  return path
    .split(LONE_BYTE)
    .map((part, at) => (at % 2 ? `%${(part.charCodeAt(0) & 0xff).toString(16)}` : encodeURIComponent(part)))
    .join('')
    .replaceAll('%2F', '/');
}

/** One character for each byte, so that all spellings of an address compare equal. */
function bytesOf(encoded: string): string {
  return encoded.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

export function addressOf(
  target: Item | string,
  group?: Pick<Group, 'grouping' | 'key'>,
  settings: Settings = {},
): string {
  const names = typeof target === 'string' ? [target] : ancestry(target).map(({ name, parent }) => parent && name);
  const query = new URLSearchParams(group && { [group.grouping]: group.key });
  for (const name of SETTINGS) if (settings[name]) query.set(name, settings[name]);
  return `#/${encode(names.filter(Boolean).join('/'))}${`${query}` && `?${query}`}`;
}

export interface Addressed {
  /** What the address names, or else the nearest directory above. */
  item: Item;
  group?: Group;
  settings: Settings;
  /** What the address names and the page lacks. */
  missing: string[];
}

export function readAddress(
  address: string,
  root: Item,
  groups: Group[] = [],
  accounts = new Map<string, string>(),
): Addressed {
  const [encoded, query = ''] = address.replace(/^#/, '').split('?');
  const path = bytesOf(encoded).split('/').filter(Boolean).join('/');
  let [item, rest] = [root, `${path}/`];
  const stepOf = ({ name }: Item): string => `${bytesOf(encode(name))}/`;
  const isNext = (child: Item): boolean => child.kind !== 'folded' && rest.startsWith(stepOf(child));
  for (let child; (child = item.children.find(isNext)); item = child) rest = rest.slice(stepOf(child).length);
  const missing = [];
  if (path && rest) missing.push(new TextDecoder().decode(Uint8Array.from(path, (byte) => byte.charCodeAt(0))));
  const wanted = new URLSearchParams(query);
  const group =
    groups.find(({ grouping, key }) => wanted.get(grouping) === key) ??
    groups.find(({ grouping, key }) => wanted.get(grouping) === accounts.get(`${grouping} ${key}`));
  for (const grouping of group ? [] : GROUPINGS)
    if (wanted.has(grouping)) missing.push(`${grouping}=${wanted.get(grouping)}`);
  const settings = Object.fromEntries(SETTINGS.map((name) => [name, wanted.get(name) ?? '']));
  return { item, group, settings, missing };
}
