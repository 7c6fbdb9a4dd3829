import { setTimeout as sleep } from 'node:timers/promises';
import { toBytes } from '../names/paths.js';
import { ConnectionLost, DELAY, failureOf, GRACE, Unusable } from './faults.js';
import { type Page, PageBuilder, type Position } from './page.js';
import { Volume } from './volume.js';
import type { Server } from './server.js';
import type { Opaque } from './xdr.js';

/** The pauses before each new try, after a lost connection or an answer that says "later". */
const BACK_OFF_MS = [0, 100, 400, 1500];

/** A connection, or a session on one. */
export interface Channel {
  readonly failure?: unknown;
  close(): Promise<void> | void;
}

/** A page, or the status with which the server declined. */
export type Answer = Promise<Page | number>;

export function wireName(name: string): Opaque {
  return toBytes(name).toString('latin1');
}

export function namesIn(path: string): string[] {
  return path.split('/').filter(Boolean);
}

/** The calls that a walk needs, in either version. All only read, so any may be sent again. They reject with Unusable. */
export abstract class Client<Through extends Channel = Channel> {
  /** Why the server is asked no more. */
  failure?: unknown;
  protected readonly server: Server;
  protected readonly builder = new PageBuilder();
  #channel?: Through;
  #connecting?: Promise<Through>;

  constructor(server: Server) {
    this.server = server;
  }

  protected abstract connect(): Promise<Through>;

  /** The handle of a directory, by its path in the mount table. */
  abstract root(path: string): Promise<Opaque>;
  /** `attributes` and `lookUp` each answer with a page of one entry, which has no name. */
  abstract attributes(volume: Volume, handle: Opaque): Answer;
  abstract lookUp(volume: Volume, directory: Opaque, name: string): Answer;
  abstract list(volume: Volume, directory: Opaque, from: Position, maxBytes: number): Answer;

  /** Looks up directories, whatever volumes they are on. */
  async descend(start: Opaque, names: string[]): Promise<Opaque> {
    let handle = start;
    for (const name of names) {
      const page = await this.lookUp(new Volume(), handle, name);
      if (typeof page === 'number') throw failureOf('LOOKUP', page);
      if (page.subdirectories.length === 0) throw new Unusable("the mount's path leads to no directory on the server");
      [{ handle }] = page.subdirectories;
    }
    return handle;
  }

  get hasConnected(): boolean {
    return this.#channel !== undefined;
  }

  #reconnect(): Promise<Through> {
    return (this.#connecting ??= this.connect()
      .then((channel) => (this.#channel = channel))
      .finally(() => (this.#connecting = undefined)));
  }

  protected async ask<Result>(send: (channel: Through) => Promise<Result | number>): Promise<Result | number> {
    for (let attempt = 0; ; attempt++) {
      const isLast = attempt === BACK_OFF_MS.length;
      if (this.failure) throw this.failure;
      try {
        const channel = this.#channel;
        const result = await send(
          channel && !(channel.failure instanceof ConnectionLost) ? channel : await this.#reconnect(),
        );
        if (isLast || (result !== DELAY && result !== GRACE)) return result;
      } catch (error) {
        // A server that was never reached is not waited for.
        if (isLast || !this.#channel || !(error instanceof ConnectionLost)) throw (this.failure ??= error);
      }
      await sleep(BACK_OFF_MS[attempt]);
    }
  }

  async close(): Promise<void> {
    this.failure ??= new Unusable('the client was closed');
    await this.#connecting?.catch(() => {});
    await this.#channel?.close();
  }
}
