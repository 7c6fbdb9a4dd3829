import {
  DIRECTORY,
  ENTERED,
  FILE,
  FOREIGN,
  REPEATED,
  TYPE_BITS,
  UNCOUNTED,
} from '../../workers/shared/protocol/kinds.js';
import { toBytes } from '../../workers/shared/names/paths.js';
import * as statx from '../../workers/shared/protocol/statx.js';
import { allocatedBytes } from '../../workers/shared/sums/amounts.js';
import type { Piece } from '../coordinator/directory-node.js';
import type { EntryObserver } from './measure.js';

const FLUSH_BYTES = 256 * 1024;
/** Both are as long, so that one can be written over the other when a failure comes after the directory's entries. */
const READ_ERROR = ',"read_error":true';
const NO_READ_ERROR = ' '.repeat(READ_ERROR.length);

/** Names go as raw bytes: ncdu cannot read the escapes that JSON.stringify has for lone surrogates. */
function quote(name: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `"${name.replace(/["\\]/g, '\\$&').replace(/[\0-\x1f\x7f]/g, escape)}"`;
}

/** ncdu 1 refuses the whole export for a larger one, such as that of nfsnobody. */
const MAX_ID = 2 ** 31 - 1;

/** The fields of an entry, without the braces. */
function describe(name: string, view: DataView, stat: number, counts: boolean): string {
  if (!counts) return `"name":${quote(name)}`;
  const type = statx.typeOf(view, stat);
  const links = view.getUint32(stat + statx.NLINK, true);
  const isLinked = type !== DIRECTORY && links > 1;
  const word = (at: number): number => view.getUint32(stat + at, true);
  const modified = Math.max(0, Math.floor(statx.millisecondsAt(view, stat + statx.MTIME) / 1000));
  return (
    `"name":${quote(name)},"asize":${statx.amountAt(view, stat + statx.SIZE, 1)},"dsize":${allocatedBytes(view, stat)}` +
    (type === DIRECTORY || isLinked ? `,"dev":${statx.packDevice(word(statx.DEV_MAJOR), word(statx.DEV_MINOR))}` : '') +
    (isLinked ? `,"ino":${statx.amountAt(view, stat + statx.INO, 1)},"hlnkc":true,"nlink":${links}` : '') +
    (type === DIRECTORY || type === FILE ? '' : ',"notreg":true') +
    (word(statx.UID) > MAX_ID ? '' : `,"uid":${word(statx.UID)}`) +
    (word(statx.GID) > MAX_ID ? '' : `,"gid":${word(statx.GID)}`) +
    `,"mode":${view.getUint16(stat + statx.MODE, true)},"mtime":${modified}`
  );
}

interface SeekableFile {
  writeAt(bytes: Uint8Array, position: number): Promise<void>;
}

/** Streams ncdu's JSON format to a file. */
export class NcduExport implements EntryObserver {
  readonly #file: SeekableFile;
  readonly #rootName: string;
  /** For each open level: the directories that are still to be entered, and which of them is next. */
  readonly #levels: { directories: string[]; next: number }[] = [];
  #text: string;
  #written = 0;
  /** Where the last directory's room for READ_ERROR is in the file. */
  #errorAt = 0;
  #bytes: Buffer[] = [];
  #buffered = 0;
  /** The writes so far, one after another. */
  #writing = Promise.resolve();

  constructor(file: SeekableFile, rootName: string, version: string) {
    this.#file = file;
    this.#rootName = rootName;
    const header = { progname: 'widewalk', progver: version, timestamp: Math.floor(Date.now() / 1000) };
    this.#text = `[1,2,${JSON.stringify(header)}`;
  }

  root(stat: DataView, counts: boolean): void {
    if (statx.typeOf(stat, 0) !== DIRECTORY)
      throw new Error(`cannot export '${this.#rootName}': it is not a directory`);
    this.#levels.push({ directories: [describe(this.#rootName, stat, 0, counts)], next: 0 });
  }

  enter(depth: number): void {
    this.#leave(depth);
    const level = this.#levels[depth];
    this.#text += `,\n[{${level.directories[level.next++]}`;
    this.#encode();
    this.#errorAt = this.#written + this.#buffered;
    this.#text = `${NO_READ_ERROR}}`;
    this.#levels.push({ directories: [], next: 0 });
  }

  #leave(depth: number): void {
    this.#text += ']'.repeat(this.#levels.splice(depth + 1).length);
  }

  entries({ entries, start, count }: Piece, names: string[]): void {
    const { kinds, stats } = entries.packed;
    const view = statx.viewOf(stats!);
    for (let at = start; at < start + count; at++) {
      const name = names[at - start];
      if (kinds[at] & REPEATED) continue;
      const fields =
        kinds[at] & FOREIGN
          ? `"name":${quote(name)},"excluded":"otherfs"`
          : describe(name, view, at * statx.STAT_BYTES, !(kinds[at] & UNCOUNTED));
      if (kinds[at] & ENTERED) this.#levels.at(-1)!.directories.push(fields);
      else this.#text += (kinds[at] & TYPE_BITS) === DIRECTORY ? `,\n[{${fields}}]` : `,\n{${fields}}`;
    }
    this.#encode();
  }

  failed(): void {
    this.#flush();
    this.#write(Buffer.from(READ_ERROR), this.#errorAt);
  }

  #write(bytes: Buffer, position: number): void {
    this.#writing = this.#writing.then(() => this.#file.writeAt(bytes, position));
    // A failure is thrown by `written`.
    this.#writing.catch(() => {});
  }

  written(): Promise<void> {
    return this.#writing;
  }

  #encode(): void {
    const bytes = toBytes(this.#text);
    this.#text = '';
    this.#bytes.push(bytes);
    this.#buffered += bytes.length;
    if (this.#buffered >= FLUSH_BYTES) this.#flush();
  }

  #flush(): void {
    const bytes = Buffer.concat([...this.#bytes, toBytes(this.#text)]);
    this.#write(bytes, this.#written);
    this.#written += bytes.length;
    this.#text = '';
    this.#bytes = [];
    this.#buffered = 0;
  }

  finish(): Promise<void> {
    if (this.#levels[0].next === 0) this.enter(0);
    this.#leave(0);
    this.#text += ']\n';
    this.#flush();
    return this.#writing;
  }
}
