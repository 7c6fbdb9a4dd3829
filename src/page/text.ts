/** Control characters, those that turn text around or break a line, and bytes that are not UTF-8. */
const AWKWARD = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

/** With each awkward character as the bytes that it stands for. */
export function visible(text: string): string {
  return text.replace(AWKWARD, (character) => {
    const code = character.charCodeAt(0);
    const bytes = code >= 0xdc80 && code <= 0xdcff ? [code & 0xff] : [...new TextEncoder().encode(character)];
    return bytes.map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('');
  });
}

/** A path as it is; or, if the clipboard would mangle it, as bash would quote it. */
export function copyable(path: string): string {
  return visible(path) === path ? path : `$'${visible(path.replace(/[\\']/g, '\\$&'))}'`;
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString('en-US')} ${count === 1 ? one : many}`;
}
