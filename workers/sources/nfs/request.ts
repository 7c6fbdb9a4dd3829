/** What a walk asks a server, in either version. Every request only reads, so any may be sent again. */
import type { Batch } from '../batch.js';
import type { Page, Resumption } from './page.js';
import type { Volume } from './volume.js';
import type { Opaque } from './xdr.js';

export interface NfsRequest {
  /** All but `list` answer with a batch of one entry, which has no name. Only NFSv4 has `root`. */
  readonly operation: 'list' | 'lookUp' | 'attributes' | 'root';
  readonly volume: Volume;
  readonly handle: Opaque;
  /** For `lookUp`. */
  readonly name: Opaque;
  /** For `list`. */
  readonly from: Resumption;
  readonly maxBytes: number;
  /** Where the entries go. Undefined if nobody wants them. */
  readonly batch: Batch | undefined;
  /** How often the client has sent the request again. */
  retries: number;
  /** Is called with a page, or the status with which the server declined. */
  onAnswer(answer: Page | number): void;
  /** The client cannot go on. */
  onFailure(error: unknown): void;
}

/** Where a channel reports what became of each request. */
export interface AnswerReceiver {
  answer(request: NfsRequest, answer: Page | number): void;
  lose(request: NfsRequest, error: unknown): void;
}

/** A connection, or a session on one. */
export interface Channel {
  readonly failure?: unknown;
  /** How many directories it can have in flight. */
  readonly maxInFlight: number;
  send(request: NfsRequest): void;
  close(): Promise<void> | void;
}
