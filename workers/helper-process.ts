/** The helper process: takes orders from its parent, and runs each task with async calls. */
import type { OverlappedDriver } from './helper/driver.js';
import { Gate } from './helper/gate.js';
import { type Caller, Watchdog } from './helper/watchdog.js';
import type { Task } from './protocol/task.js';
import { STUCK_MS } from '../src/executors/executor.js';
import { HostedWalk } from './helper/hosted-walk.js';
import { type Answers, type Order, taskLimit } from './protocol/helper.js';

const STATUS_MS = 250;
/** A call that has waited this long may well keep its thread. */
const WAITING_MS = 2000;

const watchdog = new Watchdog(Number(process.env.UV_THREADPOOL_SIZE));
const descriptors = new Gate(taskLimit());
const walks = new Map<string, HostedWalk>();
const drivers = new Map<number, OverlappedDriver>();
let answers: Answers = { results: [], faults: [], stuck: [], abandoned: 0, waiting: 0 };
let isFlushDue = false;

/** An ordinary exit would wait for threads that are stuck. */
function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

function flush(): void {
  isFlushDue = false;
  process.send!({ ...answers, abandoned: watchdog.abandoned }, undefined, undefined, (error) => error && die());
  answers = { ...answers, results: [], faults: [] };
}

function flushSoon(): void {
  if (!isFlushDue) setImmediate(flush);
  isFlushDue = true;
}

async function run(walk: HostedWalk, id: number, task: Task): Promise<void> {
  const driver = walk.createDriver();
  drivers.set(id, driver);
  await descriptors.enter();
  try {
    const result = await walk.run(task, driver);
    if (!driver.cancelled) answers.results.push([id, result]);
  } catch (error) {
    answers.faults.push([id, (error as Error).message]);
  }
  descriptors.leave();
  drivers.delete(id);
  flushSoon();
}

function obey(order: Order): void {
  switch (order.kind) {
    case 'open':
      walks.set(order.plan.id, new HostedWalk(order.plan, watchdog));
      break;
    case 'run':
      void run(walks.get(order.walk)!, order.id, order.task);
      break;
    case 'cancel':
      drivers.get(order.id)?.cancel();
      break;
    case 'close':
      walks.get(order.walk)?.close();
      walks.delete(order.walk);
  }
}

function reportStatus(): void {
  const waiting = watchdog.waitingFor(WAITING_MS).length;
  if (waiting === 0 && answers.waiting === 0) return;
  const callers = new Set<Caller>(watchdog.waitingFor(STUCK_MS));
  answers.stuck = [...drivers].filter(([, driver]) => callers.has(driver)).map(([id]) => id);
  answers.waiting = waiting;
  flushSoon();
}

process.title = 'widewalk-helper';
process.on('message', (orders: Order[]) => orders.forEach(obey));
process.on('disconnect', die);
process.on('uncaughtException', (error) => process.stderr.write(`${error.message}\n`, die));
setInterval(reportStatus, STATUS_MS).unref();
if (!process.connected) die();
