/**
 * `--printf`, as find's. The lines are made in this process, which knows the caller's accounts and time zone. As in
 * find, widths count bytes, so all text here has a character for each byte.
 */
import { fromBytes, toBytes } from '../../../workers/shared/names/paths.js';
import { ELOOP, ENOENT, ENOTDIR } from '../../../workers/shared/protocol/errno.js';
import { SYMLINK, TYPE_BITS } from '../../../workers/shared/protocol/kinds.js';
import { PackCursor } from '../../../workers/shared/protocol/packed.js';
import type { Form } from '../../../workers/shared/protocol/plan.js';
import * as statx from '../../../workers/shared/protocol/statx.js';
import type { PackedEntries } from '../../../workers/shared/protocol/task.js';
import { type Database, namesOf } from '../../../workers/shared/system/accounts.js';
import { isExactConversion, timeFormatter } from './time-format.js';
import { escapeControls } from './standard-streams.js';

/** `stat` is where the entry's attributes are in `entry.view`. */
type Field = (entry: PackCursor, stat: number) => string;

/** An escape; or a directive, with its flags, width, precision and letters. */
const TOKEN = /\\([0-7]{1,3}|.?)|%([-+ #0]*)(\d*)(?:\.(\d*))?([ACT].?|.?)/gs;
const ESCAPES: Record<string, string> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', '\\': '\\' };
const MAX_WIDTH = 4096;
/** By d_type. */
const TYPE_LETTERS = 'UpcUdUbUfUlUsUUU';
const BROKEN_LINKS: Record<number, string> = { [ENOENT]: 'N', [ENOTDIR]: 'N', [ELOOP]: 'L' };
const TIMES: Record<string, number> = { A: statx.ATIME, C: statx.CTIME, T: statx.MTIME };
/** The styles after which find gives the fraction of the second; and what follows that. */
const WITH_FRACTION: Record<string, string[]> = {
  '+': ['%Y-%m-%d+%H:%M:%S'],
  S: ['%S'],
  T: ['%T'],
  X: ['%X'],
  '': ['%a %b %e %H:%M:%S', ' %Y'],
};

const asBytes = (text: string): string => toBytes(text).toString('latin1');
const word =
  (offset: number): Field =>
  ({ view }, stat) =>
    `${view.getUint32(stat + offset, true)}`;
const long =
  (offset: number): Field =>
  ({ view }, stat) =>
    `${statx.amountAt(view, stat + offset, 1)}`;
const modeOf = ({ view }: PackCursor, stat: number): number => view.getUint16(stat + statx.MODE, true);
const typeOf = ({ pack, index }: PackCursor): number => pack.kinds[index] & TYPE_BITS;

/** The last `depth` names of the path. */
function belowRoot({ prefix, name, depth }: PackCursor): string {
  return depth === 0 ? '' : (prefix + name).split('/').slice(-depth).join('/');
}

function modeLetters(entry: PackCursor, stat: number): string {
  const mode = modeOf(entry, stat);
  const rights = [0, 1, 2].map((who) => {
    const bits = mode >> (6 - 3 * who);
    const execute = mode & (0o4000 >> who) ? (who === 2 ? 'Tt' : 'Ss') : '-x';
    return `${bits & 4 ? 'r' : '-'}${bits & 2 ? 'w' : '-'}${execute[bits & 1]}`;
  });
  return TYPE_LETTERS[typeOf(entry)].replace('f', '-') + rights.join('');
}

function targetType(entry: PackCursor): string {
  const type = typeOf(entry) === SYMLINK ? entry.pack.linkTargets![entry.index].type! : typeOf(entry);
  return type < 0 ? (BROKEN_LINKS[type] ?? '?') : TYPE_LETTERS[type];
}

/** Looks up all the accounts of a pack at once, since each look-up starts a process. */
function account(database: Database, offset: number): Field {
  const names = new Map<number, string>();
  return ({ view, pack }, stat) => {
    const id = view.getUint32(stat + offset, true);
    if (!names.has(id)) {
      const ids = new Set(Array.from(pack.kinds, (_, at) => view.getUint32(at * statx.STAT_BYTES + offset, true)));
      const found = namesOf(database, ids);
      for (const each of ids) names.set(each, asBytes(found.get(each) ?? `${each}`));
    }
    return names.get(id)!;
  };
}

/** `letter` is strftime's, or find's `@` or `+`, or empty for the style of ctime(3). */
function time(offset: number, letter: string): Field | undefined {
  const fraction: Field = ({ view }, stat) => `.${`${view.getUint32(stat + offset + 8, true)}`.padStart(9, '0')}0`;
  if (letter === '@') return (entry, stat) => statx.secondsAt(entry.view, stat + offset) + fraction(entry, stat);
  const styles = WITH_FRACTION[letter];
  if (!styles && (letter === 'N' || !isExactConversion(`%${letter}`))) return undefined;
  const formats = (styles ?? [`%${letter}`]).map(timeFormatter);
  let last = { seconds: NaN, texts: [''] };
  return (entry, stat) => {
    const seconds = statx.secondsAt(entry.view, stat + offset);
    if (seconds !== last.seconds)
      last = { seconds, texts: formats.map((format) => format(BigInt(seconds) * 1_000_000_000n)) };
    return styles ? last.texts[0] + fraction(entry, stat) + (last.texts[1] ?? '') : last.texts[0];
  };
}

function statField([letter, style = '']: string): Field | undefined {
  if (letter in TIMES) return style === '' ? undefined : time(TIMES[letter], style);
  if ('act'.includes(letter)) return time(TIMES[letter.toUpperCase()], '');
  const fields: Record<string, Field> = {
    s: long(statx.SIZE),
    b: long(statx.BLOCKS),
    k: ({ view }, stat) => `${Math.ceil(statx.numberAt(view, stat + statx.BLOCKS) / 2)}`,
    m: (entry, stat) => (modeOf(entry, stat) & 0o7777).toString(8),
    M: modeLetters,
    u: account('passwd', statx.UID),
    g: account('group', statx.GID),
    U: word(statx.UID),
    G: word(statx.GID),
    n: word(statx.NLINK),
    i: long(statx.INO),
    D: ({ view }, stat) => `${statx.deviceAt(view, stat)}`,
  };
  return fields[letter];
}

/** The fields that need no attributes. `roots` are as they were given. */
function nameFields(roots: Set<string>): Record<string, Field> {
  return {
    p: ({ prefix, name }) => prefix + name,
    f: ({ name, depth }) => (depth === 0 ? name.replace(/\/+$/, '/') : name),
    h: ({ prefix, name }) => (prefix === '' ? (name[0] === '/' ? '' : '.') : prefix.slice(0, -1)),
    P: belowRoot,
    H(entry) {
      const start = (entry.prefix + entry.name).slice(0, -belowRoot(entry).length || undefined);
      return roots.has(start) || start === '/' ? start : start.slice(0, -1) || '.';
    },
    l: ({ pack, index }) => pack.linkTargets?.[index]?.text ?? '',
    d: ({ depth }) => `${depth}`,
    y: (entry) => TYPE_LETTERS[typeOf(entry)],
    Y: targetType,
  };
}

/** As printf(3). Only `%d` and `%m` are numbers to find; all else is a string. */
function padded(field: Field, letter: string, flags: string, width: number, precision?: number): Field {
  if (flags === '' && width === 0 && precision === undefined) return field;
  const isNumber = letter === 'd' || letter === 'm';
  const sign = letter !== 'd' ? '' : flags.includes('+') ? '+' : flags.includes(' ') ? ' ' : '';
  const isLeft = flags.includes('-');
  const digits = precision ?? (flags.includes('0') && !isLeft ? width - sign.length : 0);
  return (entry, stat) => {
    let text = field(entry, stat);
    if (!isNumber) text = text.slice(0, precision);
    else text = sign + (text === '0' && precision === 0 ? '' : text.padStart(digits, '0'));
    if (letter === 'm' && flags.includes('#') && text[0] !== '0') text = `0${text}`;
    return isLeft ? text.padEnd(width) : text.padStart(width);
  };
}

export class Printf {
  /** What the format needs of the workers. */
  readonly form: Extract<Form, { kind: 'entries' }> = { kind: 'entries', stat: false };
  /** Names are made safe to show. */
  isTerminal = false;
  readonly #parts: (string | Field)[] = [];
  readonly #nameFields: Record<string, Field>;

  /** Throws a RangeError that names what is wrong with the format. */
  constructor(typed: string, roots: string[]) {
    const format = asBytes(typed);
    this.#nameFields = nameFields(new Set(roots.map(asBytes)));
    let end = 0;
    for (const { 0: token, 1: escape, 2: flags, 3: width, 4: precision, 5: letters, index } of format.matchAll(TOKEN)) {
      this.#parts.push(format.slice(end, index));
      end = index + token.length;
      if (escape === 'c') return;
      const part =
        escape === undefined
          ? this.#directive(token, letters)
          : /^[0-7]/.test(escape)
            ? String.fromCharCode(parseInt(escape, 8) & 0xff)
            : ESCAPES[escape];
      if (part === undefined) {
        const kind = escape === undefined ? 'directive' : 'escape';
        throw new RangeError(
          `${token.replace(/[^ -~]/g, '?')} is no ${kind} that widewalk supports; for a plain ${token[0]}, write ${token[0].repeat(2)}`,
        );
      }
      if (Math.max(Number(width), Number(precision ?? 0)) > MAX_WIDTH)
        throw new RangeError(`${token} is wider than the limit of ${MAX_WIDTH}`);
      this.#parts.push(
        typeof part === 'string'
          ? part
          : padded(part, letters, flags, Number(width), precision === undefined ? undefined : Number(precision)),
      );
    }
    this.#parts.push(format.slice(end));
  }

  #directive(token: string, letters: string): string | Field | undefined {
    if (token === '%%') return '%';
    if (letters === '') return undefined;
    if (letters === 'l' || letters === 'Y')
      this.form.linkTargets = { ...this.form.linkTargets, [letters === 'l' ? 'text' : 'type']: true };
    this.form.stat ||= !(letters in this.#nameFields);
    const field = this.#nameFields[letters] ?? statField(letters);
    if (!'pfhPHlug'.includes(letters)) return field;
    return (entry, stat) => {
      const text = field!(entry, stat);
      return this.isTerminal ? asBytes(escapeControls(fromBytes(Buffer.from(text, 'latin1')))) : text;
    };
  }

  format(pack: PackedEntries): Buffer {
    let text = '';
    for (const entry = new PackCursor(pack); entry.next();) {
      for (const part of this.#parts)
        text += typeof part === 'string' ? part : part(entry, entry.index * statx.STAT_BYTES);
    }
    return Buffer.from(text, 'latin1');
  }
}
