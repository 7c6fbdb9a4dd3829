/** Who may use a file: its owner, group, mode and ACL. */
import type { Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { onlyRestatesMode, readAcl, writeAcl } from './acl.js';

const PERMISSIONS = 0o7777;
const SET_IDS = 0o6000;
const OWNER_BITS = 0o700;

/** Failures are not thrown here. What counts is the state of the file afterwards, and some shares fail in silence. */
function tried(pending: Promise<void>): Promise<void> {
  return pending.catch(() => {});
}

/** A mode under which nobody gains when the group changes: both classes get only what both had. */
function forAnotherGroup(mode: number): number {
  const shared = (mode >> 3) & mode & 0o7;
  return (mode & OWNER_BITS) | (shared << 3) | shared;
}

/** Returns what could not be done, in words. */
export async function setMode(file: FileHandle, mode: number): Promise<string[]> {
  const modeNow = async (): Promise<number> => (await file.stat()).mode & PERMISSIONS;
  // An NFSv4 server may drop the ACL at any chmod, even at one that changes nothing.
  if ((await modeNow()) !== mode) await tried(file.chmod(mode));
  const actual = await modeNow();
  return actual === mode ? [] : [`its mode is ${actual.toString(8)}, since ${mode.toString(8)} could not be set`];
}

/**
 * Gives a new, private file at `path` the access of the `old` one at `oldPath`. Where that is not allowed, the new file
 * gets less. Returns what could not be kept, in words.
 */
export async function copyAccess(file: FileHandle, path: string, old: Stats, oldPath: string): Promise<string[]> {
  const losses: string[] = [];
  await tried(file.chown(-1, old.gid));
  const keepsGroup = (await file.stat()).gid === old.gid;
  const acl = readAcl(oldPath);
  let mode = old.mode & PERMISSIONS;
  const isOnlyMode = onlyRestatesMode(acl);
  // An ACL has an entry for the file's own group, so it must not pass to another group that would gain by it.
  const mayPass = keepsGroup || acl === 'none' || (isOnlyMode && forAnotherGroup(mode) === mode);
  const keepsAcl =
    (acl !== 'unreadable' && mayPass && writeAcl(file.fd, path, acl)) ||
    (isOnlyMode && onlyRestatesMode(readAcl(path)));
  if (!keepsGroup) {
    mode = forAnotherGroup(mode);
    losses.push(`its group is no longer ${old.gid}`);
  }
  if (!keepsAcl) {
    // The group bits of a file with an ACL are a mask, and say nothing of what its group may do.
    mode &= OWNER_BITS;
    losses.push('its ACL could not be kept, so only its owner has access');
  }
  // The owner comes last, since a process that may give a file away may not be allowed to change it afterwards.
  losses.push(...(await setMode(file, mode & ~SET_IDS)));
  if ((await file.stat()).uid !== old.uid) await tried(file.chown(old.uid, -1));
  if ((await file.stat()).uid !== old.uid) losses.push(`its owner is no longer ${old.uid}`);
  else if (mode & SET_IDS) losses.push(...(await setMode(file, mode)));
  return losses;
}
