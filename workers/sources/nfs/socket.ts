import { connect, type OnReadOpts, type Socket } from 'node:net';
import { ConnectionLost } from './faults.js';

/** The reserved ports that Linux's own client uses. */
const FIRST_RESERVED_PORT = 665;
const RESERVED_PORTS = 1024 - FIRST_RESERVED_PORT;

export interface Endpoint {
  /** An IP address, never a name. */
  address: string;
  port: number;
  /** Connect from a reserved port, if the process may. */
  wantsReservedPort: boolean;
  /** How long connecting may take, and each call that sets the client up. */
  setupMs: number;
}

export function describeEndpoint({ address, port }: Endpoint): string {
  return `${address} port ${port}`;
}

/** Gives the socket, or the code of the error. */
function attempt(endpoint: Endpoint, localPort: number | undefined, onread: OnReadOpts): Promise<Socket | string> {
  return new Promise((resolve) => {
    const socket = connect({ host: endpoint.address, port: endpoint.port, localPort, noDelay: true, onread });
    const fail = (code: string): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve(code);
    };
    const timer = setTimeout(fail, endpoint.setupMs, 'ETIMEDOUT');
    socket.on('error', (error: NodeJS.ErrnoException) => fail(error.code ?? error.message));
    socket.once('connect', () => {
      clearTimeout(timer);
      resolve(socket);
    });
  });
}

async function attemptReserved(endpoint: Endpoint, onread: OnReadOpts): Promise<Socket | string | undefined> {
  const start = Math.floor(Math.random() * RESERVED_PORTS);
  for (let step = 0; step < RESERVED_PORTS; step++) {
    const outcome = await attempt(endpoint, FIRST_RESERVED_PORT + ((start + step) % RESERVED_PORTS), onread);
    if (outcome === 'EACCES') break;
    if (outcome !== 'EADDRINUSE' && outcome !== 'EADDRNOTAVAIL') return outcome;
  }
  return undefined;
}

export async function openSocket(endpoint: Endpoint, onread: OnReadOpts): Promise<Socket> {
  const reserved = endpoint.wantsReservedPort ? await attemptReserved(endpoint, onread) : undefined;
  const outcome = reserved ?? (await attempt(endpoint, undefined, onread));
  if (typeof outcome !== 'string') return outcome;
  throw new ConnectionLost(`the connection to ${describeEndpoint(endpoint)} failed with ${outcome}`);
}
