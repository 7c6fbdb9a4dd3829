/** struct statx, statx(2). It is the same on every architecture, and the node:fs backend writes it too. */

import { BLOCK, CHARACTER, DIRECTORY } from './kinds.js';

export const STATX_BYTES = 256;
/** No field that we use lies beyond this, so only so much is copied. */
export const STAT_BYTES = 144;

export const MASK = 0;
export const ATTRIBUTES = 8;
export const NLINK = 16;
export const UID = 20;
export const GID = 24;
export const MODE = 28;
export const INO = 32;
export const SIZE = 40;
export const BLOCKS = 48;
export const ATIME = 64;
export const BTIME = 80;
export const CTIME = 96;
export const MTIME = 112;
/**
 * Ours, in place of stx_rdev: a double that tells apart files whose inode numbers may be the same, as they are in the
 * btrfs subvolumes of one NFS export. Zero if none was worked out.
 */
export const PLACE = 128;
export const DEV_MAJOR = 136;
export const DEV_MINOR = 140;

export const MASK_BTIME = 0x800;
export const ATTRIBUTE_AUTOMOUNT = 0x1000;
export const BLOCK_BYTES = 512;
const MODE_TYPE_SHIFT = 12;
const TWO_TO_32 = 2 ** 32;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A 64-bit field, exact up to 2^53. */
export function numberAt(view: DataView, at: number): number {
  return view.getUint32(at, true) + view.getUint32(at + 4, true) * TWO_TO_32;
}

/** A 64-bit field times `unit`: a number while that is exact, else a bigint. */
export function amountAt(view: DataView, at: number, unit: number): number | bigint {
  const amount = numberAt(view, at) * unit;
  return amount <= Number.MAX_SAFE_INTEGER ? amount : view.getBigUint64(at, true) * BigInt(unit);
}

export function secondsAt(view: DataView, at: number): number {
  return view.getUint32(at, true) + view.getInt32(at + 4, true) * TWO_TO_32;
}

export function millisecondsAt(view: DataView, at: number): number {
  return secondsAt(view, at) * 1000 + view.getUint32(at + 8, true) / 1e6;
}

export function nanosecondsAt(view: DataView, at: number): bigint {
  return view.getBigInt64(at, true) * 1_000_000_000n + BigInt(view.getUint32(at + 8, true));
}

export function typeOf(view: DataView, stat: number): number {
  return view.getUint16(stat + MODE, true) >> MODE_TYPE_SHIFT;
}

/** As in the mount table: `major:minor`. */
export function deviceOf(view: DataView, stat: number): string {
  return `${view.getUint32(stat + DEV_MAJOR, true)}:${view.getUint32(stat + DEV_MINOR, true)}`;
}

/** Zero for a device node, which has its own use for those bytes. */
export function placeAt(view: DataView, stat: number): number {
  const type = typeOf(view, stat);
  return type === BLOCK || type === CHARACTER ? 0 : view.getFloat64(stat + PLACE, true);
}

export function inodeIdentityOf(view: DataView, stat: number): string {
  return `${deviceOf(view, stat)}:${amountAt(view, stat + INO, 1)}`;
}

export function identityOf(view: DataView, stat: number): string {
  return `${inodeIdentityOf(view, stat)}@${placeAt(view, stat)}`;
}

export const FOLD_FACTOR = 0x9e3779b1;

/** A 64-bit inode number in one word. */
export function foldInode(view: DataView, at: number): number {
  return view.getInt32(at, true) ^ Math.imul(view.getInt32(at + 4, true), FOLD_FACTOR);
}

export function isLinkedFile(view: DataView, stat: number): boolean {
  return view.getUint32(stat + NLINK, true) > 1 && typeOf(view, stat) !== DIRECTORY;
}

/** st_dev, as makedev(3) packs it. */
export function packDevice(major: number, minor: number): bigint {
  const low = (minor & 0xff) | ((major & 0xfff) << 8);
  return BigInt(low) | (BigInt(minor >>> 8) << 20n) | (BigInt(major >>> 12) << 44n);
}

let lastDevice = { major: 0, minor: 0, packed: 0n };

export function deviceAt(view: DataView, stat: number): bigint {
  const major = view.getUint32(stat + DEV_MAJOR, true);
  const minor = view.getUint32(stat + DEV_MINOR, true);
  if (major !== lastDevice.major || minor !== lastDevice.minor)
    lastDevice = { major, minor, packed: packDevice(major, minor) };
  return lastDevice.packed;
}

export function unpackDevice(device: bigint): [major: number, minor: number] {
  return [
    Number(((device >> 8n) & 0xfffn) | ((device >> 32n) & 0xfffff000n)),
    Number((device & 0xffn) | ((device >> 12n) & 0xffffff00n)),
  ];
}
