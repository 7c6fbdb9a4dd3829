/**
 * What nfs-proxy.js can do to a client. Each fault may have:
 *
 *   start()                  before the command runs
 *   call(call)               may change the call; false drops it
 *   listing(listing)         may change a listing's status, entries and eof; `name` is its directory's
 *   reply(bytes, call, link) gives the bytes to send in place of a framed reply, or a promise of them; false sends none
 *
 * `proxy.strike(n)` is true the first n times that it is asked, and counts them for the test to see.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { framed, word } from './nfs-wire.js';

const STATUS = { NOENT: 2, IO: 5, ACCESS: 13, STALE: 70, BAD_COOKIE: 10_003, NOTSUPP: 10_004, DELAY: 10_008 };
/** In a framed reply to a COMPOUND: where the first result's body starts. */
const FIRST_RESULT = 48;

const lists = (call, name) => call.listings.some((listing) => listing.name === name);
const isLaterPage = ({ name, isFirst }) => name === 'big' && !isFirst;

/** Once the listing of `big` is under way, answers through `replace`. */
const midway = (replace) => (proxy) => ({
  reply: (bytes, call, link) =>
    call.listings.some(isLaterPage) && proxy.strike(1) ? replace(bytes, link, proxy) : bytes,
});

const onListing = (applies, change, times) => (proxy) => ({
  listing: (listing) => applies(listing) && proxy.strike(times) && change(listing),
});
const answering = (status, applies, times) => onListing(applies, (listing) => (listing.status = STATUS[status]), times);
const isVictim = ({ name }) => name === 'victim';
const always = () => true;
const eachEntry = (change) => onListing(always, ({ entries }) => entries.forEach(change));
const renaming = (name) => onListing(isVictim, ({ entries }) => (entries.at(-1).name = Buffer.from(name)));
const emptying = (listing) => Object.assign(listing, { entries: [], eof: false });

/** The last page of `big` starts with the entry that `choose` takes from the earlier pages. */
const repeatingOnce = (choose) => (proxy) => {
  const pages = [];
  return {
    listing({ name, entries, eof }) {
      if (name !== 'big') return;
      if (eof && proxy.strike(1)) entries.unshift(choose(pages));
      pages.push(entries);
    },
  };
};

/** Answers a COMPOUND in the server's place, with a status for its first operation. */
const refuse = (link, call, operation, status) =>
  link.write(framed(Buffer.concat([call.xid, 1, 0, 0, 0, 0, status, 0, 1, operation, status].map(word)))) && false;
const [CREATE_SESSION, SEQUENCE, TOO_MANY_OPS] = [43, 53, 10_070];

/** Changes these bytes of the result of each SEQUENCE. */
const changingSequence = (from, to) => (proxy) => ({
  reply: (bytes, call) =>
    call.session && proxy.strike() ? bytes.fill(7, FIRST_RESULT + from, FIRST_RESULT + to) : bytes,
});

export const FAULTS = {
  none: () => ({}),
  refusesConnections: (proxy) => ({ start: () => proxy.strike() && proxy.stop() }),
  neverAnswers: (proxy) => ({ call: () => !proxy.strike() }),
  dropsConnection: midway((bytes, link) => link.end(bytes.subarray(0, 100)) && false),
  restarts: midway((_bytes, _link, proxy) => proxy.stop() && setTimeout(proxy.listen, 300) && false),
  goesAway: midway((_bytes, _link, proxy) => proxy.stop() && false),
  losesReply: midway(() => false),
  repliesTwice: (proxy) => ({ reply: (bytes) => proxy.strike() && Buffer.concat([bytes, bytes]) }),
  reordersReplies: (proxy) => ({ reply: (bytes, call) => proxy.strike() && sleep((call.xid * 7) % 20, bytes) }),
  losesSession: (proxy) => ({
    call: (call) => void (call.listings.some(isLaterPage) && proxy.strike(1) && call.session.fill(0xee)),
  }),
  lowersSlots: (proxy) => ({
    reply(bytes, call) {
      // The highest slot and its target follow the session, the sequence number and the slot.
      return call.session && proxy.strike() ? bytes.fill(0, FIRST_RESULT + 24, FIRST_RESULT + 32) : bytes;
    },
  }),
  grantsTooManyOperations: (proxy) => ({
    call: (call, link) => call.operations.length <= 6 || !proxy.strike() || refuse(link, call, SEQUENCE, TOO_MANY_OPS),
  }),
  findsAllTooLarge: (proxy) => ({
    call: (call, link) => !call.session || !proxy.strike() || refuse(link, call, SEQUENCE, TOO_MANY_OPS),
  }),
  delaysSession: (proxy) => ({
    call: (call, link) =>
      call.operations[0] !== 'CREATE_SESSION' || !proxy.strike(1) || refuse(link, call, CREATE_SESSION, STATUS.DELAY),
  }),
  answersForAnotherSession: changingSequence(0, 16),
  answersForAnotherRequest: changingSequence(16, 20),
  answersForAnotherSlot: changingSequence(20, 24),
  deniesCredentials: (proxy) => ({
    reply: (_bytes, call) => proxy.strike() && framed(Buffer.concat([call.xid, 1, 1, 1, 5].map(word))),
  }),
  omitsAttributesOfRoot: (proxy) => ({
    // NFSv4's call then asks for too few, and NFSv3's reply has a type that there is not.
    call: ({ operations, message }) =>
      void (`${operations}` === 'SEQUENCE,PUTFH,GETATTR' && proxy.strike() && message.fill(0, message.length - 4)),
    reply: (bytes, call) => (`${call.operations}` === 'GETATTR' && proxy.strike() ? bytes.fill(0, 32, 36) : bytes),
  }),
  answersSlowly: () => ({ reply: (bytes) => sleep(40, bytes) }),
  answersVictimLate: () => ({ reply: (bytes, call) => (lists(call, 'victim') ? sleep(2500, bytes) : bytes) }),
  losesEntryOnce: answering('NOENT', isLaterPage, 1),
  /** The last page of `big` ends with entries of its first page, under cookies that are new. */
  startsOverWithNewCookies(proxy) {
    let first;
    const withNewCookie = (entry, at) => ({ ...entry, cookie: Buffer.concat([word(2), word(at)]) });
    return {
      listing({ name, entries, eof }) {
        if (name !== 'big') return;
        first ??= entries.filter((entry) => !/^\.\.?$/.test(entry.name)).slice(1, 20);
        if (eof && proxy.strike(1)) entries.push(...first.map(withNewCookie));
      },
    };
  },
  delaysTwice: answering('DELAY', isVictim, 2),
  delaysForEver: answering('DELAY', isVictim),
  refusesOne: answering('ACCESS', isVictim),
  hangsOnOne: (proxy) => ({ reply: (bytes, call) => !(lists(call, 'victim') && proxy.strike()) && bytes }),
  staleAtOnce: answering('STALE', isVictim),
  staleMidway: answering('STALE', isLaterPage),
  failsMidway: answering('IO', isLaterPage),
  lacksReaddirplus: answering('NOTSUPP', always),
  rejectsCookieOnce: answering('BAD_COOKIE', isLaterPage, 1),
  rejectsCookies: answering('BAD_COOKIE', isLaterPage),
  startsOver: (proxy) => ({
    call: (call) => call.listings.forEach((each) => isLaterPage(each) && proxy.strike() && each.cookie.fill(0)),
  }),
  startsOverOnce: (proxy) => ({
    call: (call) => call.listings.forEach((each) => isLaterPage(each) && proxy.strike(1) && each.cookie.fill(0)),
  }),
  repeatsFirstEntry: repeatingOnce((pages) => pages[0].find(({ name }) => !/^\.\.?$/.test(name))),
  repeatsLastEntry: repeatingOnce((pages) => pages.at(-1).at(-1)),
  emptyOnce: onListing(isLaterPage, emptying, 1),
  emptyMidway: onListing(isLaterPage, emptying),
  emptyFromTheStart: onListing(isVictim, emptying),
  oneEntryAPage: onListing(
    ({ name, entries }) => name !== 'big' && entries.length > 1,
    (listing) => Object.assign(listing, { entries: listing.entries.slice(0, 1), eof: false }),
  ),
  omitsAttributes: eachEntry((entry, at) => at % 3 === 0 && delete entry.attributes),
  omitsHandles: eachEntry((entry, at) => at % 2 === 1 && delete entry.handle),
  showsAnotherTree: eachEntry((entry) => (entry.name = Buffer.from(`other-${entry.name}`))),
  sendsLongPage: onListing(isVictim, ({ entries }) => {
    const file = entries.find(({ name }) => String(name) === 'file');
    for (let at = 0; at < 4500; at++) {
      entries.push({ ...file, name: Buffer.from(`x${at}`), cookie: Buffer.concat([word(1), word(at)]) });
    }
  }),
  sendsSlash: renaming('../up'),
  sendsNul: renaming('a\0b'),
  sendsEmptyName: renaming(''),
  cutsReply: midway((bytes) => framed(bytes.subarray(4, 200))),
  announcesHugeReply: midway(() => word(0x7fffffff)),
  sendsEndlessFragments: midway(() =>
    Buffer.concat(Array(40).fill(Buffer.concat([word(65_536), Buffer.alloc(65_536)]))),
  ),
};
