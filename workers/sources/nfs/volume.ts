import { UID } from '../../shared/protocol/statx.js';
import type { AttributeSet } from '../../engine/rules/policy.js';
import { type Opaque, WORD, type XdrReader } from './xdr.js';

const MAX_NAMES = 65_536;

/** The numbers for the owners, or the groups, that a server sends as names. */
export class IdTable {
  readonly #ids = new Map<Opaque, number>();
  /** Neighbours mostly share an owner, which is then found without making a string. */
  #lastName = '';
  #lastId: number | undefined;

  get(name: Opaque): number | undefined {
    return this.#ids.get(name);
  }

  set(name: Opaque, id: number): void {
    if (this.#ids.size >= MAX_NAMES) this.#ids.clear();
    this.#ids.set(name, id);
    this.#lastName = name;
    this.#lastId = id;
  }

  getAt(reply: XdrReader, start: number, length: number): number | undefined {
    const last = this.#lastName;
    let same = 0;
    if (length === last.length) while (same < length && reply.bytes[start + same] === last.charCodeAt(same)) same++;
    if (same === length && length === last.length) return this.#lastId;
    this.#lastName = reply.textAt(start, length);
    return (this.#lastId = this.#ids.get(this.#lastName));
  }
}

function readWords(view: DataView, at: number, length: number): Int32Array {
  return Int32Array.from({ length }, (_, word) => view.getInt32(at + word * WORD));
}

/** One file system of a server, as one mount shows it. */
export class Volume {
  readonly #owners = new IdTable();
  readonly #groups = new IdTable();
  #fsid?: Int32Array;

  /** The kernel makes the device number up, so it comes from the mount. */
  constructor(
    readonly major = 0,
    readonly minor = 0,
    /** What is asked for, and decoded, of each entry. */
    readonly attributes: AttributeSet = 'all',
    /** It stands for whichever volume one lookup on the way to a mount's root leads to. */
    readonly isAny = false,
  ) {}

  static any(): Volume {
    return new Volume(0, 0, 'types', true);
  }

  /** By the offset of the field in struct statx. */
  idsFor(field: number): IdTable {
    return field === UID ? this.#owners : this.#groups;
  }

  /** Whether an fsid is this volume's. The first that it is shown becomes its own. */
  hasFsid(view: DataView, at: number, words: number): boolean {
    const fsid = (this.#fsid ??= readWords(view, at, words));
    for (let word = 0; word < words; word++) if (view.getInt32(at + word * WORD) !== fsid[word]) return false;
    return true;
  }
}
