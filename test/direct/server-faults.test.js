/** `direct` against a server that misbehaves: NFS-Ganesha behind a proxy with the faults of support/nfs-faults.js. */
import { describe, expect } from 'vitest';
import { newFile } from '../support/index-writes.js';
import { slow } from '../support/rigs.js';
import { cli, cliPath, lines, node } from '../support/run.js';
import { grid, range } from '../support/trees.js';
import { ganesha } from '../support/usernfs.js';

const test = slow('usernfs');
const server = ganesha();
const TREE = [
  ...grid(5, 2),
  ...range(1500, (at) => `big/${at}`),
  ...range(20, (at) => `many/${at}/file = 10`),
  'many/victim/file = 5000',
  'many/victim/below/file',
];
const DIRECTORIES = 55;
let root;
let throughMount;
let expected;

/** Without a warning or a failure. The number is how many directories the mount may list instead. */
const RECOVERED = {
  dropsConnection: 0,
  restarts: 0,
  losesReply: 0,
  repliesTwice: 0,
  reordersReplies: 0,
  delaysTwice: 0,
  delaysForEver: 2,
  refusesOne: 2,
  staleAtOnce: 2,
  staleMidway: 1,
  failsMidway: 1,
  rejectsCookieOnce: 0,
  startsOverOnce: 0,
  repeatsFirstEntry: 0,
  repeatsLastEntry: 0,
  startsOverWithNewCookies: 0,
  losesEntryOnce: 0,
  emptyOnce: 0,
  oneEntryAPage: 0,
  omitsAttributes: 0,
  omitsHandles: 0,
};
const RECOVERED_ON_V4 = { losesSession: 0, lowersSlots: 0, grantsTooManyOperations: 0, delaysSession: 0 };

/** The mount takes over, after a warning with this cause. */
const GIVEN_UP = {
  refusesConnections: 'ECONNREFUSED',
  neverAnswers: 'did not answer',
  goesAway: 'ECONNREFUSED',
  lacksReaddirplus: 'NOTSUPP',
  showsAnotherTree: 'other entries than the mount',
  omitsAttributesOfRoot: 'leaves out some of the attributes',
  deniesCredentials: 'denied the credentials',
  sendsSlash: 'malformed reply: a name holds a slash',
  sendsNul: 'malformed reply: a name holds a slash or a NUL',
  sendsEmptyName: 'malformed reply: a name is empty',
  cutsReply: 'malformed reply: it ends too soon',
  announcesHugeReply: 'malformed reply: it is longer than',
  sendsEndlessFragments: 'malformed reply: it is longer than',
};

const GIVEN_UP_ON_V4 = {
  answersForAnotherSession: 'another session or slot',
  answersForAnotherRequest: 'another session or slot',
  answersForAnotherSlot: 'another session or slot',
  findsAllTooLarge: 'even the smallest request too large',
};

/** One directory cannot be listed to its end, and that is a failure. */
const REPORTED = {
  rejectsCookies: ['big', 'EBADCOOKIE'],
  startsOver: ['big', 'EBADCOOKIE'],
  emptyMidway: ['big', 'EIO'],
  emptyFromTheStart: ['many/victim', 'EIO'],
};

// Most of the time goes in waiting.
describe.concurrent.each(['3', '4.1'])('NFSv%s', (version) => {
  /** Lists paths and sizes. A reply may take three seconds, where a mount's default is sixty. */
  async function list(fault, flags = [], options = 'timeo=30') {
    root ??= server.plant(TREE).root;
    const command = [node, cliPath, 'list', '--format', 'csv', '--columns', 'path,size', root];
    expected = lines((await (throughMount ??= server.mounted(version, command))).stdout).sort();
    const result = await server.proxied(version, fault, [...command, '--direct', ...flags], options);
    expect(result.seen.strikes, 'the fault was injected').toBeGreaterThan(0);
    return { ...result, rows: lines(result.stdout).sort() };
  }

  function expectOnlyLost({ status, stderr, rows }, directory, code) {
    const isOutside = (row) => !row.startsWith(`${root}/${directory}/`);
    expect(status).toBe(1);
    expect(lines(stderr)[0]).toMatch(new RegExp(`^widewalk: ${code}: .* '${root}/${directory}'$`));
    expect(rows.filter(isOutside)).toEqual(expected.filter(isOutside));
    expect(new Set(rows).size, 'nothing is listed twice').toBe(rows.length);
  }

  for (const [fault, leftToMount] of Object.entries({ ...RECOVERED, ...(version !== '3' && RECOVERED_ON_V4) })) {
    test(`a server that ${fault} is recovered from`, async () => {
      const { status, stderr, rows, seen } = await list(fault);
      expect([status, stderr]).toEqual([0, '']);
      expect(rows).toEqual(expected);
      expect(seen.listed).toBeGreaterThanOrEqual(DIRECTORIES - leftToMount);
      if (fault === 'lowersSlots') expect(seen.lastSlot).toBe(0);
    });
  }

  for (const [fault, cause] of Object.entries({ ...GIVEN_UP, ...(version !== '3' && GIVEN_UP_ON_V4) })) {
    test(`a server that ${fault} is left to the mount`, async () => {
      const { status, stderr, rows } = await list(fault);
      expect(stderr.match(/through the mount, because .*/g)).toEqual([expect.stringContaining(cause)]);
      expect(status).toBe(0);
      expect(rows).toEqual(expected);
    });
  }

  for (const [fault, [directory, code]] of Object.entries(REPORTED)) {
    test(`a server that ${fault} is reported`, async () => expectOnlyLost(await list(fault), directory, code));
  }

  test('an index holds each entry once, though a listing starts over with new cookies', async () => {
    root ??= server.plant(TREE).root;
    const index = newFile();
    const command = [node, cliPath, 'index', root, '-o', index, '--direct=require'];
    const { status, seen } = await server.proxied(version, 'startsOverWithNewCookies', command);
    const saved = lines((await cli(['list', `${root}/big`, '--from', index])).stdout);
    expect([status, seen.strikes, saved.sort()]).toEqual([0, 1, range(1500, (at) => `${root}/big/${at}`).sort()]);
  });

  test('a directory that hangs costs the others in its request nothing', async () => {
    expectOnlyLost(await list('hangsOnOne', ['--timeout', '4'], 'timeo=600'), 'many/victim', 'ETIMEDOUT');
  });

  test('a server that never answers leaves the mount time to answer within the timeout', async () => {
    const { status, rows } = await list('neverAnswers', ['--timeout', '2.5']);
    expect([status, rows]).toEqual([0, expected]);
  });

  test('a reply far longer than was asked for is read to its end', async () => {
    const { stderr, rows } = await list('sendsLongPage');
    expect([stderr, rows.length]).toEqual(['', expected.length + 4500]);
  });
});
