/** The two programs that lead to an NFSv3 export: portmap (RFC 1833) and MOUNT (RFC 1813, appendix I). */
import { namesIn, wireName } from './client.js';
import { ConnectionLost, failureOf, OK, Unusable } from './faults.js';
import { type CallCounter, Connection, type Decode, type Encode, type Program } from './rpc.js';
import type { ServerSettings } from './server-settings.js';
import type { Endpoint } from './socket.js';
import type { Opaque, XdrReader } from './xdr.js';

export const MAX_HANDLE_BYTES = 64;

const PORTMAP_PORT = 111;
const PORTMAP = { number: 100_000, version: 2 };
/** The later version of portmap, which IPv6 needs. */
const RPCBIND = { number: 100_000, version: 3 };
/** GETADDR, in rpcbind. */
const GETPORT = 3;
const IPPROTO_TCP = 6;
const MAX_ADDRESS_BYTES = 128;
const MAX_PORT = 65_535;

const MOUNT = { number: 100_005, version: 3 };
const MNT = 1;

/** A universal address ends with the two bytes of its port. */
function readUniversalPort(reply: XdrReader): number {
  const [high, low] = reply.opaque(MAX_ADDRESS_BYTES).split('.').slice(-2).map(Number);
  return high * 256 + low;
}

async function askPortmap(endpoint: Endpoint, { number, version }: Program, counter: CallCounter): Promise<number> {
  const isV6 = endpoint.address.includes(':');
  const portmap = { ...endpoint, port: PORTMAP_PORT, wantsReservedPort: false };
  const connection = await Connection.open(portmap, isV6 ? RPCBIND : PORTMAP, counter);
  const encode: Encode = (call) =>
    isV6 ? call.words(number, version).opaque('tcp6').words(0, 0) : call.words(number, version, IPPROTO_TCP, 0);
  const decode: Decode<number> = (reply) => (isV6 ? readUniversalPort(reply) : reply.word());
  return connection.call(GETPORT, encode, decode).finally(() => connection.close());
}

/** Connects to a program at the endpoint's port, or else at the one that portmap gives. */
export async function connectTo(endpoint: Endpoint, program: Program, counter: CallCounter): Promise<Connection> {
  const port = endpoint.port || (await askPortmap(endpoint, program, counter));
  if (!Number.isInteger(port) || port <= 0 || port > MAX_PORT) {
    throw new Unusable(`the server's portmap has no TCP port for program ${program.number}`);
  }
  return Connection.open({ ...endpoint, port }, program, counter);
}

async function connectToMount(server: ServerSettings, counter: CallCounter): Promise<Connection> {
  const endpoint = { ...server, address: server.mountAddress, port: server.mountPort };
  try {
    return await connectTo(endpoint, MOUNT, counter);
  } catch (error) {
    // The port changes when mountd restarts.
    if (endpoint.port === 0 || !(error instanceof ConnectionLost)) throw error;
    return connectTo({ ...endpoint, port: 0 }, MOUNT, counter);
  }
}

/**
 * The handle of a path, or of its nearest ancestor that the server will mount, and the names that lead on from there.
 * No UMNT follows, since that would take the real mount off the server's list too.
 */
export async function mountNearest(
  server: ServerSettings,
  path: string,
  counter: CallCounter,
): Promise<[Opaque, string[]]> {
  const connection = await connectToMount(server, counter);
  try {
    const names = namesIn(path);
    let firstStatus;
    for (let depth = names.length; depth >= 0; depth--) {
      const result = await connection.call(
        MNT,
        (call) => call.opaque(wireName(`/${names.slice(0, depth).join('/')}`)),
        (reply) => reply.word() || reply.opaque(MAX_HANDLE_BYTES),
      );
      if (typeof result === 'string') return [result, names.slice(depth)];
      firstStatus ??= result;
    }
    throw failureOf('MNT', firstStatus ?? OK);
  } finally {
    connection.close();
  }
}
