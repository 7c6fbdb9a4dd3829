/** The modes of find's `-perm`. */
import type { PermSpec } from '../../workers/shared/protocol/plan.js';

const MODE = /^([-/]?)(?:=?0*([0-7]{1,4})|((?:[ugoa]*(?:[-+=](?:[ugo]|[rwxXst]*))+(?:,(?!$)|$))+))$/;
const WHO: Record<string, number> = { u: 0o4700, g: 0o2070, o: 0o1007, a: 0o7777 };
const RIGHTS: Record<string, number> = { r: 0o444, w: 0o222, x: 0o111, s: 0o6000, t: 0o1000 };
const SHIFTS: Record<string, number> = { u: 6, g: 3, o: 0 };

function union(letters: string, bits: Record<string, number>): number {
  return [...letters].reduce((all, letter) => all | bits[letter], 0);
}

/** What chmod would make of mode 0, without a umask. */
function bitsOf(clauses: string, isDirectory: boolean): number {
  let mode = 0;
  for (const clause of clauses.split(',')) {
    const [who, ...actions] = clause.replace(/^[-+=]/, 'a$&').split(/(?=[-+=])/);
    const affected = union(who, WHO);
    for (const [operator, ...letters] of actions) {
      const rights = { ...RIGHTS, X: isDirectory || mode & RIGHTS.x ? RIGHTS.x : 0 };
      const isCopy = letters[0] in SHIFTS;
      const bits = affected & (isCopy ? ((mode >> SHIFTS[letters[0]]) & 7) * 0o111 : union(letters.join(''), rights));
      // `=` leaves a directory's setuid and setgid bits alone.
      if (operator === '=') mode &= ~affected | (isDirectory ? RIGHTS.s : 0);
      mode = operator === '-' ? mode & ~bits : mode | bits;
    }
  }
  return mode;
}

/** Undefined if the text is no mode. */
export function parsePerm(text: string): PermSpec | undefined {
  const [whole, form, octal, clauses] = MODE.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const bitsFor = (isDirectory: boolean): number => (octal ? parseInt(octal, 8) : bitsOf(clauses, isDirectory));
  return { match: form === '-' ? 'all' : form ? 'any' : 'exact', bits: bitsFor(false), directoryBits: bitsFor(true) };
}
