/** Patterns of tools in which a wildcard may match slashes, in the dialect of `exclude`. */

/** Any run of characters, within one name or across several. */
const ACROSS_NAMES = '{*,*/**/*}';

/** These tools have no braces, extglobs or negation. `isSpanning` tells which runs of stars match slashes. */
function translate(pattern: string, isSpanning: (stars: string, at: number) => boolean): string {
  return pattern.replace(/\\.|\[[!^]?\]?[^\]]*\]|\*+|[{}()]|^!/gs, (token, at: number) => {
    if (token[0] === '*') return isSpanning(token, at) ? ACROSS_NAMES : token;
    return token.length === 1 ? `\\${token}` : token;
  });
}

/** Unless it begins with a slash, rsync's pattern matches the end of a path. Its `**` matches slashes anywhere. */
export function fromRsync(rule: string): string {
  // Without a wildcard in the rule, a backslash stands for itself.
  const pattern = (/[*?[]/.test(rule) ? rule : rule.replaceAll('\\', '\\\\')).replace(/\/\*\*\*$/, '/');
  const isGlobstar = (at: number): boolean =>
    (at === 0 && pattern.startsWith('**/')) || (at === pattern.length - 2 && pattern.endsWith('/**'));
  const plain = translate(pattern, (stars, at) => stars.length > 1 && !isGlobstar(at));
  return plain.startsWith('/') || !plain.includes('/') ? plain : `**/${plain}`;
}

/** For a full path in GNU du's dialect, where every `*` matches slashes. */
export function fromDu(pattern: string): string {
  // What lies below a match is left out with it, so a last star need not go further.
  return translate(pattern, (stars, at) => at + stars.length < pattern.length);
}
