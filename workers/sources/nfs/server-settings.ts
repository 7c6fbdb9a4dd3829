/** Whether a mount's server may be asked directly, and how it is reached. All of it comes from the mount table. */
import { isIP } from 'node:net';
import type { Mount } from '../../shared/system/mounts.js';
import { readProc } from '../../shared/system/proc.js';
import { Unusable } from './faults.js';
import type { Endpoint } from './socket.js';

const NFS_PORT = 2049;
const SETUP_MS = 3000;
const DEFAULT_TIMEO = 600;
const MS_PER_TIMEO = 100;
const MIN_REPLY_BYTES = 4096;
const IDENTITY_MAP = /^\s*0\s+0\s+4294967295\s*$/;

/** A port of zero is to be asked of portmap. */
export interface ServerSettings extends Endpoint {
  version: 3 | 4;
  /** For NFSv3's MOUNT program. */
  mountAddress: string;
  mountPort: number;
  /** How long a call may go unanswered before its connection is given up. */
  replyMs: number;
  /** The most that the mount itself asks for in one reply. */
  maxReplyBytes: number;
  /** The shortest `timeout` of the walks that use the server. */
  timeoutMs: number;
}

/** The kernel translates a namespace's ids before it sends them. We cannot, and might claim to be root. */
function checkUserNamespace(): void {
  if (['uid_map', 'gid_map'].every((map) => IDENTITY_MAP.test(readProc(`/proc/self/${map}`)))) return;
  throw new Unusable('the process is in a user namespace, where its ids are not those that the server knows');
}

/** The mount must have time to answer after the server has failed to. */
export function limitsFor(timeoutMs: number): Pick<ServerSettings, 'setupMs' | 'timeoutMs'> {
  return { setupMs: Math.min(SETUP_MS, timeoutMs / 3), timeoutMs };
}

/** Throws Unusable, with the cause, unless the client can do just as the mount does. */
export function serverOf(mount: Mount): ServerSettings {
  const option = (name: string): string | undefined =>
    mount.options.findLast((each) => each.startsWith(`${name}=`))?.slice(name.length + 1);
  const expect = (name: string, allowed: string[], value = option(name)): void => {
    if (value === undefined) throw new Unusable(`the mount table gives no ${name} option`);
    if (!allowed.includes(value)) throw new Unusable(`the mount has ${name}=${value}, not ${allowed.join(' or ')}`);
  };
  if (mount.type !== 'nfs' && mount.type !== 'nfs4') throw new Unusable(`its type is ${mount.type}, not NFS`);
  expect('vers', ['3', '4.1', '4.2']);
  expect('sec', ['sys']);
  expect('xprtsec', ['none'], option('xprtsec') ?? 'none');
  expect('proto', ['tcp', 'tcp6']);
  checkUserNamespace();
  const address = option('addr') ?? '';
  if (!isIP(address)) throw new Unusable('the mount table gives no address for the server');
  const mountAddress = option('mountaddr') ?? address;
  const version = option('vers') === '3' ? 3 : 4;
  return {
    version,
    address,
    port: Number(option('port')) || (version === 3 ? 0 : NFS_PORT),
    mountAddress: isIP(mountAddress) ? mountAddress : address,
    // The port belongs to the protocol, and that may be UDP.
    mountPort: (option('mountproto')?.startsWith('tcp') && Number(option('mountport'))) || 0,
    wantsReservedPort: !mount.options.includes('noresvport'),
    replyMs: (Number(option('timeo')) || DEFAULT_TIMEO) * MS_PER_TIMEO,
    maxReplyBytes: Math.max(MIN_REPLY_BYTES, Number(option('rsize')) || 0),
    ...limitsFor(Infinity),
  };
}
