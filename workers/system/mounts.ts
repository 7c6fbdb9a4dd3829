import { readFileSync } from 'node:fs';
import { fromBytes } from '../protocol/names.js';

export interface Mount {
  /** `major:minor` */
  device: string;
  point: string;
  type: string;
  options: string[];
}

/** File systems on which a call may take a round trip, or never return. */
const NETWORK_TYPE =
  /^(nfs4?|fuse(blk)?(\..*)?|autofs|cifs|smb3|ceph|lustre|gpfs|beegfs|9p|virtiofs|afs|coda|panfs|pvfs2|wekafs|cvfs|gfs2|ocfs2)$/;

export function isNetwork(mount: Mount): boolean {
  return NETWORK_TYPE.test(mount.type);
}

/** Parses mountinfo, proc(5), read as latin1. */
export function parseMounts(table: string): Mount[] {
  const mounts: Mount[] = [];
  for (const line of table.split('\n')) {
    const fields = line.split(' ');
    const separator = fields.indexOf('-', 6);
    if (separator < 0) continue;
    const point = fields[4].replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
    mounts.push({
      device: fields[2],
      point: fromBytes(Buffer.from(point, 'latin1')),
      type: fields[separator + 1],
      options: fields[separator + 3]?.split(',') ?? [],
    });
  }
  return mounts;
}

/** The mount table, in the order of mounting. Reading it touches no mount. Empty where there is no /proc. */
export function readMounts(): Mount[] {
  try {
    return parseMounts(readFileSync('/proc/self/mountinfo', 'latin1'));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return [];
    throw error;
  }
}

/** Finds mounts by device, and reads the table again for a device that it has not met: an automount, perhaps. */
export class MountIndex {
  readonly #byDevice = new Map<string, Mount | undefined>();

  find(device: string): Mount | undefined {
    if (!this.#byDevice.has(device)) {
      const mount = readMounts().find((candidate) => candidate.device === device);
      this.#byDevice.set(device, mount);
    }
    return this.#byDevice.get(device);
  }
}
