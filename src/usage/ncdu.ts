import { closeSync, fsyncSync, openSync, realpathSync, renameSync, rmSync, statSync, writeSync } from 'node:fs';
import { DIRECTORY, ENTERED, FILE, FOREIGN, REPEATED, TYPE_BITS } from '../../workers/protocol/kinds.js';
import { fromBytes, toBytes } from '../../workers/protocol/names.js';
import * as statx from '../../workers/protocol/statx.js';
import { allocatedBytes } from '../../workers/protocol/sums.js';
import type { Piece } from '../coordinator/listing.js';
import type { Witness } from './measure.js';

const FLUSH_BYTES = 256 * 1024;
/** Both are as long, so that one can be written over the other when a failure comes after the directory's entries. */
const READ_ERROR = ',"read_error":true';
const NO_READ_ERROR = ' '.repeat(READ_ERROR.length);

/** Names go as raw bytes: ncdu cannot read the escapes that JSON.stringify has for lone surrogates. */
function quote(name: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `"${name.replace(/["\\]/g, '\\$&').replace(/[\0-\x1f\x7f]/g, escape)}"`;
}

/** The fields of an entry, without the braces. */
function describe(name: string, view: DataView, stat: number): string {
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
    `,"uid":${word(statx.UID)},"gid":${word(statx.GID)},"mode":${view.getUint16(stat + statx.MODE, true)},"mtime":${modified}`
  );
}

/** Where a link stands at `path`, its target is what gets replaced. */
function targetOf(path: string): string {
  const existing = statSync(toBytes(path), { throwIfNoEntry: false });
  if (existing && !existing.isFile()) throw new Error(`cannot export to '${path}': it is not a regular file`);
  return existing ? fromBytes(realpathSync.native(toBytes(path), 'buffer')) : path;
}

/** Streams ncdu's JSON format to a file beside the target, which takes the target's place only when it is whole. */
export class NcduExport implements Witness {
  readonly #target: Buffer;
  readonly #temporary: Buffer;
  readonly #fd: number;
  readonly #rootName: string;
  /** For each open level: the directories that are still to be entered, and which of them is next. */
  readonly #levels: { directories: string[]; next: number }[] = [];
  #text: string;
  #written = 0;
  /** Where the last directory's room for READ_ERROR is in the file. */
  #errorAt = 0;
  #bytes: Buffer[] = [];
  #buffered = 0;

  constructor(path: string, rootName: string, version: string) {
    const target = targetOf(path);
    this.#target = toBytes(target);
    this.#temporary = toBytes(`${target}.${process.pid}.tmp`);
    this.#fd = openSync(this.#temporary, 'wx', statSync(this.#target, { throwIfNoEntry: false })?.mode);
    this.#rootName = rootName;
    const header = { progname: 'widewalk', progver: version, timestamp: Math.floor(Date.now() / 1000) };
    this.#text = `[1,2,${JSON.stringify(header)}`;
  }

  root(stat: DataView): void {
    if (statx.typeOf(stat, 0) !== DIRECTORY)
      throw new Error(`cannot export '${this.#rootName}': it is not a directory`);
    this.#levels.push({ directories: [describe(this.#rootName, stat, 0)], next: 0 });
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
          : describe(name, view, at * statx.STAT_BYTES);
      if (kinds[at] & ENTERED) this.#levels.at(-1)!.directories.push(fields);
      else this.#text += (kinds[at] & TYPE_BITS) === DIRECTORY ? `,\n[{${fields}}]` : `,\n{${fields}}`;
    }
    this.#encode();
  }

  failed(): void {
    this.#flush();
    writeSync(this.#fd, READ_ERROR, this.#errorAt);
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
    for (let done = 0; done < bytes.length;)
      done += writeSync(this.#fd, bytes, done, bytes.length - done, this.#written + done);
    this.#written += bytes.length;
    this.#text = '';
    this.#bytes = [];
    this.#buffered = 0;
  }

  commit(): void {
    if (this.#levels[0].next === 0) this.enter(0);
    this.#leave(0);
    this.#text += ']\n';
    this.#flush();
    fsyncSync(this.#fd);
    renameSync(this.#temporary, this.#target);
  }

  /** Without `commit`, nothing is left behind. */
  close(): void {
    closeSync(this.#fd);
    rmSync(this.#temporary, { force: true });
  }
}
