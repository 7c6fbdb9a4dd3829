import { isAscii, isUtf8 } from 'node:buffer';

/** As bytes of a name. */
export const DOT = 0x2e;
export const SLASH = 0x2f;

/** As in Python's surrogateescape, byte 0xNN outside valid UTF-8 stands as U+DCNN. */
const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /([\udc80-\udcff])/u;

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Decodes a path without loss: bytes that are not UTF-8 become lone surrogates. */
export function fromBytes(bytes: Uint8Array): string {
  if (!(bytes instanceof Uint8Array)) throw new TypeError('fromBytes takes a Buffer or a Uint8Array');
  const buffer = asBuffer(bytes);
  if (isAscii(buffer)) return buffer.toString('latin1');
  if (isUtf8(buffer)) return buffer.toString('utf8');
  let text = '';
  let validFrom = 0;
  for (let at = 0; at < buffer.length;) {
    const lead = buffer[at];
    const length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (length === 1 || isUtf8(buffer.subarray(at, at + length))) {
      at += length;
    } else {
      text += buffer.toString('utf8', validFrom, at) + String.fromCharCode(ESCAPE_BASE + lead);
      validFrom = ++at;
    }
  }
  return text + buffer.toString('utf8', validFrom);
}

/** Text, for a call that takes bytes as well. Anything else is left for its checks. */
export function asText(value: string | Uint8Array): string {
  return value instanceof Uint8Array ? fromBytes(value) : value;
}

/** The bytes that a path from widewalk stands for, as `node:fs` needs them. */
export function toBytes(path: string): Buffer {
  if (typeof path !== 'string') throw new TypeError('toBytes takes a string');
  if (path.isWellFormed()) return Buffer.from(path);
  const parts = path.split(ESCAPED_BYTE);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 ? Buffer.of(part.charCodeAt(0) - ESCAPE_BASE) : Buffer.from(part))),
  );
}

/** Joins as os.path.join and find do: nothing is normalised. */
export function joinPath(directory: string, rest: string): string {
  if (rest === '') return directory;
  if (directory === '') return rest;
  return directory.endsWith('/') ? directory + rest : `${directory}/${rest}`;
}

/** Whether `path` is `directory` or lies below it, by their spelling alone. */
export function isWithin(path: string, directory: string): boolean {
  return path === directory || path.startsWith(directory.endsWith('/') ? directory : `${directory}/`);
}

/** The part of `path` below `directory`, within which it lies. */
export function pathBelow(path: string, directory: string): string {
  return path.slice(directory.endsWith('/') ? directory.length : directory.length + 1);
}
