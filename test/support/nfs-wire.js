/** Takes apart the calls and replies that a listing uses, and puts replies together again. It shares no code with the client. */

export const word = (value) => Buffer.from(Uint32Array.of(value).buffer).reverse();
export const opaque = (bytes) => Buffer.concat([word(bytes.length), bytes, Buffer.alloc(-bytes.length & 3)]);
export const framed = (message) => Buffer.concat([word(0x80000000 + message.length), message]);

/** A function that takes a stream's chunks, and calls `onMessage`. Both servers send a message as one fragment. */
export function deframe(onMessage) {
  let held = Buffer.alloc(0);
  return (chunk) => {
    held = Buffer.concat([held, chunk]);
    for (let end; held.length >= 4 && held.length >= (end = 4 + (held.readUInt32BE() & 0x7fffffff));) {
      const message = held.subarray(4, end);
      held = held.subarray(end);
      onMessage(message);
    }
  };
}

class Cursor {
  at = 0;
  constructor(bytes) {
    this.bytes = bytes;
  }
  take = (length) => this.bytes.subarray(this.at, (this.at += length + (-length & 3))).subarray(0, length);
  word = () => this.take(4).readUInt32BE();
  opaque = () => this.take(this.word());
  words = () => Array.from({ length: this.word() }, this.word);
  /** The bytes that `read` passes over. */
  span(read) {
    const start = this.at;
    read();
    return this.bytes.subarray(start, this.at);
  }
}

const V3_PROCEDURES = { 0: 'NULL', 1: 'GETATTR', 3: 'LOOKUP', 17: 'READDIRPLUS', 19: 'FSINFO' };
const V4_OPERATIONS = {
  9: 'GETATTR',
  10: 'GETFH',
  15: 'LOOKUP',
  22: 'PUTFH',
  24: 'PUTROOTFH',
  26: 'READDIR',
  42: 'EXCHANGE_ID',
  43: 'CREATE_SESSION',
  44: 'DESTROY_SESSION',
  53: 'SEQUENCE',
  57: 'DESTROY_CLIENTID',
  58: 'RECLAIM_COMPLETE',
};
const FATTR3_BYTES = 84;
const SIZE_BIT = 1 << 4;
const FILEHANDLE_BIT = 1 << 19;
const RDATTR_ERROR_BIT = 1 << 11;

function readListingCall(cursor, handle) {
  const [cookie, askedVerifier] = [cursor.take(8), cursor.take(8), cursor.word()];
  return {
    handle: handle.toString('hex'),
    cookie,
    askedVerifier,
    isFirst: !cookie.some(Boolean),
    maxBytes: cursor.word(),
  };
}

/** Each field that is a Buffer is a view of the message, so a fault can change the call through it. */
export function parseCall(message) {
  const cursor = new Cursor(message);
  const [xid, , , program, version, procedure] = Array.from({ length: 6 }, cursor.word);
  cursor.word();
  const credentials = new Cursor(cursor.opaque());
  const [, , uid, gid, groups] = ['word', 'opaque', 'word', 'word', 'words'].map((kind) => credentials[kind]());
  cursor.take(8);
  const call = { message, xid, version, user: { uid, gid, groups }, operations: [], listings: [] };
  if (version === 3) {
    call.operations.push(program === 100_003 ? (V3_PROCEDURES[procedure] ?? procedure) : 'MNT');
    if (call.operations[0] === 'READDIRPLUS') call.listings.push(readListingCall(cursor, cursor.opaque()));
    return call;
  }
  cursor.take(8);
  let handle;
  for (let left = cursor.word(); left > 0; left--) {
    const number = cursor.word();
    const operation = V4_OPERATIONS[number] ?? number;
    call.operations.push(operation);
    if (operation === 'SEQUENCE')
      [call.session, , call.slot] = [cursor.take(16), cursor.word(), cursor.word(), cursor.take(8)];
    if (operation === 'PUTFH') handle = cursor.opaque();
    if (operation === 'LOOKUP') cursor.opaque();
    if (operation === 'READDIR') call.listings.push(readListingCall(cursor, handle));
    if (operation === 'READDIR' || operation === 'GETATTR') call.bitmap = cursor.words();
  }
  return call;
}

/** An entry without `attributes` or `handle` is written without them. NFSv4 has the handle among the attributes. */
const ENTRIES = {
  3: {
    read: (cursor) => ({
      fileid: cursor.take(8),
      name: cursor.opaque(),
      cookie: cursor.take(8),
      attributes: cursor.word() ? cursor.take(FATTR3_BYTES) : undefined,
      handle: cursor.word() ? cursor.opaque() : undefined,
    }),
    write: ({ fileid, name, cookie, attributes, handle }) => [
      fileid,
      opaque(name),
      cookie,
      ...(attributes ? [word(1), attributes] : [word(0)]),
      ...(handle ? [word(1), opaque(handle)] : [word(0)]),
    ],
  },
  4: {
    read(cursor) {
      const entry = { cookie: cursor.take(8), name: cursor.opaque() };
      const bitmap = cursor.span(cursor.words);
      const attributes = cursor.opaque();
      const bits = bitmap.readUInt32BE(4);
      const values = new Cursor(attributes);
      values.take(20 + (bits & SIZE_BIT ? 8 : 0) + (bits & RDATTR_ERROR_BIT ? 4 : 0));
      return { ...entry, bitmap, attributes, handle: bits & FILEHANDLE_BIT ? values.opaque() : undefined };
    },
    write: ({ cookie, name, bitmap, attributes, handle }) => [
      cookie,
      opaque(name),
      ...(attributes && handle ? [bitmap, opaque(attributes)] : [word(1), word(RDATTR_ERROR_BIT), opaque(word(5))]),
    ],
  },
};

function readPage(cursor, version) {
  const page = { verifier: cursor.take(8), entries: [] };
  while (cursor.word()) page.entries.push(ENTRIES[version].read(cursor));
  return { ...page, eof: cursor.word() === 1 };
}

function writePage({ verifier, entries, eof }, version) {
  return [verifier, ...entries.flatMap((entry) => [word(1), ...ENTRIES[version].write(entry)]), word(0), word(+eof)];
}

/** Lets `edit` change each listing in a reply: its `status`, `entries` and `eof`. Gives the new reply. */
export function editListings(call, reply, edit) {
  const cursor = new Cursor(reply);
  const head = cursor.take(24);
  if (call.listings.length === 0) return reply;
  const listings = [...call.listings];
  const edited = () => {
    const listing = { ...listings.shift(), status: 0, ...readPage(cursor, call.version) };
    edit(listing);
    return listing;
  };
  let status = cursor.word();
  if (call.version === 3) {
    if (status) return reply;
    if (cursor.word()) cursor.take(FATTR3_BYTES);
    const listing = edited();
    return Buffer.concat([head, word(listing.status), word(0), ...(listing.status ? [] : writePage(listing, 3))]);
  }
  cursor.opaque();
  const results = [];
  for (let left = cursor.word(); left > 0; left--) {
    const number = cursor.word();
    const operation = V4_OPERATIONS[number];
    let body = [];
    status = cursor.word();
    if (!status && operation === 'SEQUENCE') body = [cursor.take(36)];
    if (!status && operation === 'GETATTR') body = [cursor.span(() => [cursor.words(), cursor.opaque()])];
    if (!status && operation === 'READDIR') {
      const listing = edited();
      if (!(status = listing.status)) body = writePage(listing, 4);
    }
    results.push(Buffer.concat([word(number), word(status), ...body]));
    if (status) break;
  }
  return Buffer.concat([head, word(status), word(0), word(results.length), ...results]);
}
