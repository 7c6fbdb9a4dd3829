/** A request as the operations of an NFSv4.1 COMPOUND. */
import type { Batch } from '../batch.js';
import { HYPER, type Page, PageBuilder } from './page.js';
import type { NfsRequest } from './request.js';
import { readAttributes, writeBitmap } from './v4-attributes.js';
import { readStatus } from './v4-session.js';
import type { XdrReader, XdrWriter } from './xdr.js';

const GETATTR = 9;
const LOOKUP = 15;
const PUTFH = 22;
const PUTROOTFH = 24;
const READDIR = 26;

/** Upper bounds: on a request without its handle and name, and on a reply without a listing. */
const REQUEST_BYTES = 64;
const REPLY_BYTES = 4096;
export const LISTING_OVERHEAD_BYTES = 64;

const builder = new PageBuilder();

export function operationCount({ operation }: NfsRequest): number {
  return operation === 'lookUp' ? 3 : 2;
}

export function requestBytes({ handle, name }: NfsRequest): number {
  return REQUEST_BYTES + handle.length + name.length;
}

/** `pageBytes` is the most that a page may have, here and in `encode`. */
export function replyBytes({ operation, maxBytes }: NfsRequest, pageBytes: number): number {
  return operation === 'list' ? Math.min(maxBytes, pageBytes) + LISTING_OVERHEAD_BYTES : REPLY_BYTES;
}

export function encode(call: XdrWriter, request: NfsRequest, pageBytes: number): void {
  const { operation, volume, handle, name, from } = request;
  const byteCount = Math.min(request.maxBytes, pageBytes);
  if (operation === 'root') call.word(PUTROOTFH);
  else call.word(PUTFH).opaque(handle);
  if (operation === 'lookUp') call.word(LOOKUP).opaque(name);
  if (operation === 'list') call.word(READDIR).fixed(from.cookie).fixed(from.verifier).word(byteCount).word(byteCount);
  else call.word(GETATTR);
  writeBitmap(call, volume.attributes, operation === 'list');
}

function readEntry(reply: XdrReader): number {
  const cookieAt = reply.skip(HYPER);
  builder.readName();
  readAttributes(reply, builder);
  return cookieAt;
}

/** Gives the page, or the status of the operation that failed. `discarded` takes the entries that nobody wants. */
export function decode(reply: XdrReader, request: NfsRequest, isWanted: boolean, discarded: Batch): Page | number {
  const { operation, volume, from } = request;
  const status =
    readStatus(reply, operation === 'root' ? PUTROOTFH : PUTFH) ||
    (operation === 'lookUp' && readStatus(reply, LOOKUP)) ||
    readStatus(reply, operation === 'list' ? READDIR : GETATTR);
  if (status) return status;
  builder.start(reply, volume, (isWanted && request.batch) || discarded);
  if (operation === 'list') return builder.readListing(from, readEntry);
  builder.beginUnnamed();
  readAttributes(reply, builder);
  return builder.page;
}
