/** What a source does not give: the text of a link, and the contents of a file. They come from `node:fs`. */
import fs from 'node:fs';
import { toBytes } from '../../shared/names/paths.js';
import { errnoOf, UNANSWERED } from '../../shared/protocol/errno.js';
import { descriptorPath } from '../../shared/system/proc.js';
import type { Source } from '../../sources/source.js';
import type { Visit } from './visit.js';

/** The path by which `node:fs` reaches what the source has open. `fullPath` serves where there is no /proc. */
export function pathTo(source: Source, fd: number, fullPath: string): string {
  return source.traits.takesDescriptors ? descriptorPath(fd) : fullPath;
}

/** Blocks if the source's calls do, and is otherwise timed as they are. Gives an errno if the call fails. */
async function call(visit: Visit, blocking: () => Buffer, overlapped: () => Promise<Buffer>): Promise<Buffer | number> {
  let stopClock: (() => void) | undefined;
  try {
    if (!visit.source.traits.isAsync) return blocking();
    return await new Promise<Buffer | number>((resolve, reject) => {
      stopClock = visit.owner.access.watch?.(visit, () => resolve(UNANSWERED));
      overlapped().then(resolve, reject);
    });
  } catch (error) {
    return errnoOf(error);
  } finally {
    stopClock?.();
  }
}

export function readLink(visit: Visit, path: string): Promise<Buffer | number> {
  const bytes = toBytes(path);
  return call(
    visit,
    () => fs.readlinkSync(bytes, 'buffer'),
    () => fs.promises.readlink(bytes, 'buffer'),
  );
}

export function readFile(visit: Visit, path: string): Promise<Buffer | number> {
  const bytes = toBytes(path);
  return call(
    visit,
    () => fs.readFileSync(bytes),
    () => fs.promises.readFile(bytes),
  );
}
