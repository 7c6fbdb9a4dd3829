import { posix } from 'node:path';
import { fromBytes, isWithin, joinPath, pathBelow } from '../names/paths.js';
import { linkTarget, readProc } from './proc.js';

export interface Mount {
  id: string;
  parent: string;
  /** `major:minor` */
  device: string;
  /** The directory of its file system that it shows. */
  top: string;
  point: string;
  type: string;
  options: string[];
}

/** Disks and memory. On any other type, a call may take a round trip or never return. */
const LOCAL_TYPES = new Set(
  `ext2 ext3 ext4 xfs btrfs zfs f2fs bcachefs jfs reiserfs nilfs2 tmpfs ramfs rootfs devtmpfs overlay squashfs erofs
  cramfs iso9660 udf vfat msdos exfat ntfs ntfs3 hfs hfsplus ubifs jffs2 proc sysfs devpts mqueue cgroup cgroup2 debugfs
  tracefs securityfs selinuxfs configfs pstore bpf efivarfs hugetlbfs binfmt_misc fusectl nsfs nfsd rpc_pipefs
  resctrl`.split(/\s+/),
);

export const MAX_LINKS = 40;

function unescape(field: string): string {
  if (!/[\\\x80-\xff]/.test(field)) return field;
  const bytes = field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return fromBytes(Buffer.from(bytes, 'latin1'));
}

/** The text of the mount table; empty where there is none to be read. */
export function readMountTable(): string {
  return readProc('/proc/self/mountinfo');
}

/** The mounts in the text of mountinfo, proc(5). No question touches a network mount. */
export class Mounts {
  readonly all: Mount[] = [];
  /** Those on which a call may take a round trip, or never return. */
  readonly network: Mount[];
  readonly #byPoint = new Map<string, Mount[]>();
  #longestPoint?: number;
  readonly #byId = new Map<string, Mount>();
  readonly #byDevice = new Map<string, Mount | undefined>();
  readonly #layered = new Set<Mount>();

  constructor(table = readMountTable()) {
    for (const line of table.split('\n')) {
      const fields = line.split(' ');
      const separator = fields.indexOf('-', 6);
      if (separator < 0) continue;
      const [id, parent, device, top, point] = fields;
      const [type, source, options = ''] = fields.slice(separator + 1);
      this.#add({
        id,
        parent,
        device,
        // NFS gives the directory as part of the source: `server:/export`, or `server:export`.
        top: unescape(type.startsWith('nfs') ? source.replace(/^(\[.*?\]|[^:]*):/, '') : top),
        point: unescape(point),
        type,
        options: options.split(','),
      });
    }
    if (this.all.some((mount) => this.isNetwork(mount))) {
      for (const mount of this.all) if (this.#hasNetworkLayer(mount)) this.#layered.add(mount);
    }
    this.network = this.all.filter((mount) => this.isNetwork(mount));
  }

  #add(mount: Mount): void {
    this.all.push(mount);
    this.#longestPoint = undefined;
    this.#byId.set(mount.id, mount);
    this.#byPoint.set(mount.point, [...(this.#byPoint.get(mount.point) ?? []), mount]);
    if (!this.#byDevice.get(mount.device)) this.#byDevice.set(mount.device, mount);
  }

  #hasNetworkLayer({ type, options }: Mount): boolean {
    if (type !== 'overlay') return false;
    const layers = options.flatMap((option) => /^(?:lower|upper|data)dir\+?=(.*)/.exec(option)?.[1].split(':') ?? []);
    // Where a relative layer lies cannot be told.
    return layers.some((layer) => layer !== '' && (layer[0] !== '/' || this.isRemote(this.resolve(unescape(layer)))));
  }

  isNetwork(mount: Mount): boolean {
    return !LOCAL_TYPES.has(mount.type) || this.#layered.has(mount);
  }

  /** Whether a path without links lies on a network mount. */
  isRemote(path: string): boolean {
    const mount = this.holding(path);
    return mount !== undefined && this.isNetwork(mount);
  }

  withId(id: string): Mount | undefined {
    return this.#byId.get(id);
  }

  /** The table is read again for a device that it lacks: an automount, perhaps. */
  withDevice(device: string): Mount | undefined {
    if (!this.#byDevice.has(device)) {
      const mount = new Mounts().all.find((each) => each.device === device);
      if (mount && !this.#byId.has(mount.id)) this.#add(mount);
      this.#byDevice.set(device, mount);
    }
    return this.#byDevice.get(device);
  }

  /** The mount that a lookup of a path without links ends on. One that a later mount covers is never reached. */
  holding(path: string): Mount | undefined {
    let found: Mount | undefined;
    const isOnTop = (mount: Mount): boolean =>
      found ? mount.parent === found.id && mount !== found : mount.parent === mount.id || !this.#byId.has(mount.parent);
    const longest = (this.#longestPoint ??= this.all.reduce((most, { point }) => Math.max(most, point.length), 0));
    for (let end = 0; end >= 0 && end <= longest;) {
      const here = this.#byPoint.get(path.slice(0, end || 1));
      for (let next; (next = here?.findLast(isOnTop));) found = next;
      end = end >= path.length ? -1 : `${path}/`.indexOf('/', end + 1);
    }
    return found;
  }

  /** The mounts whose points lie strictly below a path. */
  below(path: string): Mount[] {
    return this.all.filter(({ point }) => point !== path && isWithin(point, path));
  }

  /** The same text for every mount through which one directory can be seen. */
  placeOf(path: string): string {
    const mount = this.holding(path);
    return mount ? joinPath(mount.top, pathBelow(path, mount.point)) : path;
  }

  /** Resolves links for as long as that touches only local mounts. What lies on a network mount stays as it is. */
  resolve(path: string, readLink = linkTarget, linksLeft = MAX_LINKS): string {
    // A mount point's path holds no link.
    let resolved = this.holding(path)?.point ?? '/';
    const names = pathBelow(path, resolved).split('/');
    for (const [at, name] of names.entries()) {
      if (this.isRemote(resolved)) return joinPath(resolved, names.slice(at).join('/'));
      const next = posix.join(resolved, name);
      const target = linksLeft > 0 && !this.isRemote(next) ? readLink(next) : undefined;
      if (target !== undefined) {
        const start = target.startsWith('/') ? target : joinPath(resolved, target);
        return this.resolve(joinPath(start, names.slice(at + 1).join('/')), readLink, linksLeft - 1);
      }
      resolved = next;
    }
    return resolved;
  }
}
