/** The two programs that lead to an NFSv3 export: portmap (RFC 1833) and MOUNT (RFC 1813, appendix I). */
import { isIPv6 } from 'node:net';
import { namesIn, wireName } from './client.js';
import { ConnectionLost, failureOf, OK, Unusable } from './faults.js';
import { Connection, type Decode, type Encode, type Program } from './rpc.js';
import type { Server } from './server.js';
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

async function askPortmap(
  endpoint: Endpoint,
  portmap: Program,
  encode: Encode,
  decode: Decode<number>,
): Promise<number> {
  const connection = await Connection.open({ ...endpoint, port: PORTMAP_PORT, wantsReservedPort: false }, portmap);
  return connection.call(GETPORT, encode, decode).finally(() => connection.close());
}

/** A universal address ends with the two bytes of its port. */
function readUniversalPort(reply: XdrReader): number {
  const [high, low] = reply.opaque(MAX_ADDRESS_BYTES).split('.').slice(-2).map(Number);
  return high * 256 + low;
}

/** Connects to a program at the endpoint's port, or else at the one that portmap gives. */
export async function connectTo(endpoint: Endpoint, program: Program): Promise<Connection> {
  if (endpoint.port !== 0) return Connection.open(endpoint, program);
  const { number, version } = program;
  const port = await (isIPv6(endpoint.address)
    ? askPortmap(endpoint, RPCBIND, (call) => call.words(number, version).opaque('tcp6').words(0, 0), readUniversalPort)
    : askPortmap(
        endpoint,
        PORTMAP,
        (call) => call.words(number, version, IPPROTO_TCP, 0),
        (reply) => reply.word(),
      ));
  if (Number.isInteger(port) && port > 0 && port <= MAX_PORT) return Connection.open({ ...endpoint, port }, program);
  throw new Unusable(`the server's portmap has no TCP port for program ${number}`);
}

async function connectToMount(server: Server): Promise<Connection> {
  const endpoint = { ...server, address: server.mountAddress, port: server.mountPort };
  try {
    return await connectTo(endpoint, MOUNT);
  } catch (error) {
    // The port changes when mountd restarts.
    if (endpoint.port === 0 || !(error instanceof ConnectionLost)) throw error;
    return connectTo({ ...endpoint, port: 0 }, MOUNT);
  }
}

/**
 * The handle of a path, or of its nearest ancestor that the server will mount, and the names that lead on from there.
 * No UMNT follows, since that would take the real mount off the server's list too.
 */
export async function mountNearest(server: Server, path: string): Promise<[Opaque, string[]]> {
  const connection = await connectToMount(server);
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
