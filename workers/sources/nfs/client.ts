import { toBytes } from '../../shared/names/paths.js';
import { DIRECTORY } from '../../shared/protocol/kinds.js';
import { Batch } from '../batch.js';
import { ConnectionLost, DELAY, failureOf, GRACE, NotYet, Unusable } from './faults.js';
import { type Page, START } from './page.js';
import type { Channel, AnswerReceiver, NfsRequest } from './request.js';
import type { ServerSettings } from './server-settings.js';
import { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

/** The pauses before each new try, after a lost connection or an answer that says "later". */
const BACK_OFF_MS = [0, 100, 400, 1500];

/** What a lookup, or a request for attributes, has shown of one file. */
export interface Found {
  /** Folded. */
  inode: number;
  isDirectory: boolean;
  /** The file is on the volume, and came with every attribute that was asked for. */
  hasAttributes: boolean;
  /** For a directory that has attributes; LEFT_TO_MOUNT if its mode forbids listing. */
  handle: Opaque | undefined;
}

export function wireName(name: string): Opaque {
  return toBytes(name).toString('latin1');
}

export function namesIn(path: string): string[] {
  return path.split('/').filter(Boolean);
}

/** Each answer is read before the next is decoded. */
const oneEntry = new Batch();

/** One server, with reconnecting and retries. */
export abstract class Client implements AnswerReceiver {
  /** Why the server is asked no more. */
  failure?: unknown;
  /** The calls that have been sent on all of the client's connections. */
  readonly counter = { calls: 0 };
  #channel?: Channel;
  #connecting?: Promise<Channel>;

  constructor(readonly server: ServerSettings) {}

  protected abstract connect(): Promise<Channel>;

  /** The handle of a directory, by its path in the mount table. Rejects with Unusable, as the other promises do. */
  abstract root(path: string): Promise<Opaque>;

  get hasConnected(): boolean {
    return this.#channel !== undefined;
  }

  get maxInFlight(): number {
    return this.#channel?.maxInFlight ?? 0;
  }

  send(request: NfsRequest): void {
    const channel = this.#channel;
    if (this.failure) return request.onFailure(this.failure);
    if (channel && !(channel.failure instanceof ConnectionLost)) return channel.send(request);
    this.#connecting ??= this.connect()
      .then((fresh) => (this.#channel = fresh))
      .finally(() => (this.#connecting = undefined));
    this.#connecting.then(
      (fresh) => fresh.send(request),
      (error: unknown) => this.lose(request, error),
    );
  }

  /** Returns false if the request has had all its tries. */
  #retry(request: NfsRequest): boolean {
    if (request.retries === BACK_OFF_MS.length) return false;
    setTimeout(() => this.send(request), BACK_OFF_MS[request.retries++]);
    return true;
  }

  answer(request: NfsRequest, answer: Page | number): void {
    if ((answer !== DELAY && answer !== GRACE) || !this.#retry(request)) request.onAnswer(answer);
  }

  lose(request: NfsRequest, error: unknown): void {
    // A server that was never reached is not waited for.
    const mayRecover = error instanceof NotYet || (error instanceof ConnectionLost && this.hasConnected);
    if (!mayRecover || !this.#retry(request)) request.onFailure((this.failure ??= error));
  }

  /** Resolves to what was found, or to the status with which the server declined. */
  find(
    operation: Exclude<NfsRequest['operation'], 'list'>,
    volume: Volume,
    handle = '',
    name = '',
  ): Promise<Found | number> {
    return new Promise((resolve, onFailure) => {
      const onAnswer = (page: Page | number): void => {
        if (typeof page === 'number') return resolve(page);
        const { inodes, kinds, errors } = oneEntry;
        const found = { inode: inodes[0], isDirectory: kinds[0] === DIRECTORY, hasAttributes: errors[0] === 0 };
        resolve({ ...found, handle: page.subdirectories?.[0].handle });
      };
      const rest = { from: START, maxBytes: 0, batch: oneEntry, retries: 0, onAnswer, onFailure };
      this.send({ operation, volume, handle, name: wireName(name), ...rest });
    });
  }

  /** Looks up directories, whatever volumes they are on and whatever their modes. */
  async descend(start: Opaque, names: string[]): Promise<Opaque> {
    let handle = start;
    for (const name of names) handle = handleIn(await this.find('lookUp', Volume.any(), handle, name), 'LOOKUP');
    return handle;
  }

  async close(): Promise<void> {
    this.failure ??= new Unusable('the client was closed');
    await this.#connecting?.catch(() => {});
    await this.#channel?.close();
  }
}

/** Throws unless a directory was found. */
export function handleIn(found: Found | number, request: string): Opaque {
  if (typeof found === 'number') throw failureOf(request, found);
  if (!found.handle) throw new Unusable("the mount's path leads to no directory on the server");
  return found.handle;
}
