/** The invariants of TreeFrontier, under an executor that finishes tasks in any order and stops them anywhere. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { TreeFrontier } from '../../build/src/coordinator/tree-frontier.js';
import { emptyResult, rootJob } from '../../build/workers/shared/protocol/task.js';
import { property, range } from '../support/trees.js';

const SLOTS = 4;
/** The root's last subdirectory, which is wider than any window. */
const WIDE = 'wide';

const isPruned = (path, seed) => path !== WIDE && !path.startsWith(`${WIDE}/`) && hash(path, seed) % 5 === 0;
const hash = (path, seed) =>
  [...path].reduce((sum, each) => (Math.imul(sum, 31) + each.charCodeAt(0)) >>> 0, seed) >>> 3;

function subdirectoriesOf(path, seed) {
  if (path === '') return [...range(seed % 6, String), WIDE];
  if (path === WIDE) return range(100, (at) => `${WIDE}/${at}`);
  return path.startsWith(WIDE) || path.length > 6 ? [] : range(hash(path, seed + 1) % 4, (at) => `${path}/${at}`);
}

/** Lists up to `count` directories of a task, depth first, and leaves the rest over. */
function runTask({ jobs }, count, seed, listed) {
  const result = emptyResult();
  const pending = jobs.map((job, id) => ({ job, id })).reverse();
  let nextId = jobs.length;
  for (; result.directories < count && pending.length > 0; result.directories++) {
    const { job, id } = pending.pop();
    const below = subdirectoriesOf(job.path, seed).map((path) => ({ ...job, path, depth: job.depth + 1 }));
    listed.push(job.path);
    result.ledger.push(id, job.depth, below.length);
    pending.push(...below.map((each) => ({ job: each, id: nextId++ })).reverse());
  }
  result.leftovers = pending.map(({ job }) => job);
  result.leftoverIds = pending.map(({ id }) => id);
  result.entries = { names: new Uint8Array(0), kinds: [], counts: range(result.directories, () => 0) };
  return result;
}

/** Walks up to the wide directory, and then lets the frontier read ahead as far as it will. */
function simulate(seed, window, random) {
  const frontier = new TreeFrontier(rootJob(), '', window, true);
  const [running, listed, consumed, given] = [[], [], [], new Set()];
  const settle = (job) => expect(given.delete(job), `${job.path} is settled once`).toBe(true);
  frontier.pruner = { cancel() {}, release: settle };
  const dispatch = (single) => {
    const free = SLOTS - running.length;
    const tasks = free > 0 ? frontier.dispatch({ free, slots: SLOTS, single, mayHang: seed % 2 === 0 }) : [];
    for (const { jobs } of tasks) for (const job of jobs) if (job.path !== '') settle(job);
    running.push(...tasks);
    expect(running.filter(({ isUrgent }) => isUrgent).length).toBeLessThanOrEqual(1);
  };
  const completeOne = () => {
    const [task] = running.splice(random(running.length), 1);
    const result = runTask(task, task.jobs[0].path === WIDE ? 1 : 1 + random(task.maxDirectories), seed, listed);
    for (const job of result.leftovers) given.add(job);
    frontier.complete(task, result);
  };
  for (let node; node?.data !== WIDE;) {
    if (node) {
      subdirectoriesOf(node.data, seed).forEach((path, at) => (node.children[at].data = path));
      frontier.proceed(
        node,
        node.children.filter(({ data }) => !isPruned(data, seed)),
      );
    }
    while (!(node = frontier.next())) {
      dispatch(false);
      expect(running.length, 'a task is under way for a consumer that waits').toBeGreaterThan(0);
      completeOne();
    }
    consumed.push(node.data);
  }
  for (dispatch(true); running.length > 0; dispatch(true)) completeOne();
  frontier.drain().forEach(settle);
  return {
    listed,
    consumed,
    unsettled: given.size,
    ahead: listed.filter((path) => path.startsWith(`${WIDE}/`)).length,
  };
}

function inOrder(path, seed) {
  const below = path === WIDE ? [] : subdirectoriesOf(path, seed).filter((each) => !isPruned(each, seed));
  return [path, ...below.flatMap((each) => inOrder(each, seed))];
}

test('the consumer gets its order, each job is settled once, and the window neither overflows nor leaks', () =>
  property(150, fc.nat(), fc.nat(40), fc.infiniteStream(fc.nat()), async (seed, window, numbers) => {
    const { listed, consumed, unsettled, ahead } = simulate(seed, window, (below) => numbers.next().value % below);
    expect(consumed).toEqual(inOrder('', seed));
    expect([new Set(listed).size, unsettled]).toEqual([listed.length, 0]);
    expect(ahead).toBeLessThanOrEqual(window);
    expect(ahead).toBeGreaterThanOrEqual(Math.floor(window / 2));
  }));
