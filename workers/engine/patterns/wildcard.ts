import type { MinimatchOptions } from 'minimatch';
import { load } from '../../shared/system/load.js';
import { literalsWithin } from './affixes.js';

export interface Dialect {
  dot: boolean;
  ignoreCase: boolean;
}

const ESCAPE = /\\(.)/gs;
const MAGIC = /[*?[]|[+@!]\(/;
const PREFIX = /^[^*?[\\+@!]*/;
const ONLY_STARS = /^[^*?[\\(]*\*[^?[\\(]*$/;
/** The one character that minimatch may take for an ASCII letter, and that lower-casing does not turn into one. */
const LONG_S = '\u017f';

/** The name that a segment stands for, if it is just one. */
export function literalOf(segment: string, dialect: Dialect): string | undefined {
  if (dialect.ignoreCase && segment.toLowerCase() !== segment.toUpperCase()) return undefined;
  if (!segment.includes('\\')) return MAGIC.test(segment) ? undefined : segment;
  return MAGIC.test(segment.replace(ESCAPE, '_')) ? undefined : segment.replace(ESCAPE, '$1');
}

/** The names with which a pattern begins, as they were typed, up to its first wildcard. */
export function leadingNames(segments: string[]): string[] {
  const names = segments.map((segment) => literalOf(segment, { dot: true, ignoreCase: false }));
  const end = names.indexOf(undefined);
  return (end < 0 ? names : names.slice(0, end)) as string[];
}

/** minimatch's test for one segment, which takes polynomial time whatever the pattern. */
export function compileSegment(segment: string, options: MinimatchOptions): (name: string) => boolean {
  const { Minimatch } = load<typeof import('minimatch')>('minimatch');
  const plain = { nobrace: true, nocomment: true, nonegate: true, noglobstar: true, platform: 'linux' } as const;
  const [[part]] = new Minimatch(segment, { ...plain, ...options }).set;
  return typeof part === 'object' ? (name) => part.test(name) : (name) => name === part;
}

function suffixOf(segment: string): string {
  let start = segment.length;
  while (start > 0 && !'*?])\\'.includes(segment[start - 1])) start--;
  return segment.slice(start);
}

/** One segment of a pattern. Its literal ends turn most names away. Shapes such as `*.jpg` and `*a*b*` need no minimatch. */
export class Wildcard {
  /** In lower case, when case is ignored. */
  readonly prefix: string;
  readonly suffix: string;
  readonly #segment: string;
  readonly #dialect: Dialect;
  /** If stars are the only wildcards: the texts between them. */
  readonly #middles?: string[];
  /** Otherwise: texts that a folded name must hold before minimatch is asked. */
  #literals?: string[];
  #test?: (name: string) => boolean;

  constructor(segment: string, dialect: Dialect) {
    this.#segment = segment;
    this.#dialect = dialect;
    const isPlain = !dialect.ignoreCase && ONLY_STARS.test(segment) && segment.isWellFormed();
    const texts = isPlain ? segment.split('*') : undefined;
    this.prefix = texts?.shift() ?? PREFIX.exec(segment)![0];
    this.suffix = texts?.pop() ?? suffixOf(segment.slice(this.prefix.length));
    this.#middles = texts;
    if (dialect.ignoreCase) {
      // Beyond ASCII, lower-casing is not minimatch's case folding.
      this.prefix = this.prefix.split(/[^\0-\x7f]/)[0].toLowerCase();
      this.suffix = this.suffix
        .split(/[^\0-\x7f]/)
        .at(-1)!
        .toLowerCase();
    }
  }

  /** A pattern that matches at least what this one does, when it is tried on a name that is folded as for `matches`. */
  get outline(): string {
    return this.#dialect.ignoreCase ? this.#segment.replace(/[^\0-\x7f]/g, '*').toLowerCase() : this.#segment;
  }

  /** Makes a segment that minimatch refuses throw now, rather than during the walk. */
  prepare(): void {
    if (this.#middles) return;
    this.#test ??= compileSegment(this.#segment, { dot: this.#dialect.dot, nocase: this.#dialect.ignoreCase });
  }

  /** `folded` is the name, in lower case when case is ignored. */
  matches(name: string, folded: string): boolean {
    const { prefix, suffix } = this;
    if (suffix !== '' && !folded.endsWith(suffix)) return false;
    if (prefix !== '' && !folded.startsWith(prefix)) return false;
    if (name === '.' || name === '..') return false;
    const middles = this.#middles;
    if (!middles) {
      this.#literals ??= literalsWithin(this.outline);
      for (const literal of this.#literals) {
        if (!folded.includes(literal) && !name.includes(LONG_S)) return false;
      }
      this.prepare();
      return this.#test!(name);
    }
    let at = prefix.length;
    for (let index = 0; index < middles.length; index++) {
      if ((at = name.indexOf(middles[index], at)) < 0) return false;
      at += middles[index].length;
    }
    return at + suffix.length <= name.length && (prefix !== '' || this.#dialect.dot || name[0] !== '.');
  }
}
