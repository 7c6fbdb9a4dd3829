/** The helper process. Its arguments are the calls that it should be able to keep in flight, and a cap on threads. */

import { findAllowance } from './helper/allowance.js';
import { Supervisor } from './helper/supervisor.js';
import { discard } from './system/discard.js';
import { frameHead } from './protocol/frames.js';
import { type HelperOrder, SPARE_THREADS } from './protocol/helper.js';

/** An ordinary exit would wait for threads that are stuck. */
function die(): void {
  process.kill(process.pid, 'SIGKILL');
}

const [calls, cap] = process.argv.slice(2).map(Number);
process.title = 'widewalk-helper';
process.on('disconnect', die);
process.on('uncaughtException', (error) => process.stderr.write(`${error.message}\n`, die));
if (!process.connected) die();

const allowance = findAllowance(calls + SPARE_THREADS, cap);
// libuv reads this at the first async call.
process.env.UV_THREADPOOL_SIZE = String(allowance.threads);
const supervisor = new Supervisor(allowance, calls, (report, results) => {
  const parts = [Buffer.from(JSON.stringify(report)), ...results];
  process.stdout.cork();
  // This thread makes so few objects that its collector would seldom run.
  for (const part of [frameHead(parts), ...parts])
    process.stdout.write(part, (error) => (error ? die() : discard(part)));
  process.stdout.uncork();
});
process.on('message', (message: { orders?: HelperOrder[] } | null) => {
  for (const order of message?.orders ?? []) supervisor.obey(order);
});
