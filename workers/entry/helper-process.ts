/** The helper process. Its argument is the number of calls that it should be able to keep in flight. */

import { die } from '../helper/lifetime.js';
import { Supervisor } from '../helper/supervisor.js';
import { frameHead } from '../shared/protocol/frames.js';
import type { HelperOrder } from '../shared/protocol/helper-messages.js';
import { discard } from '../shared/system/discard.js';

/** NFS sessions get this long to end, once the parent has gone. */
const SESSION_END_MS = 500;

function end(): void {
  setTimeout(die, SESSION_END_MS);
  void supervisor.end().finally(die);
}

process.title = 'widewalk-helper';
process.on('disconnect', end);
process.on('uncaughtException', (error) => process.stderr.write(`${error.message}\n`, die));
// A terminal signals the whole process group, and Ctrl-C is for the parent to handle.
process.on('SIGINT', () => {});
if (!process.connected) die();

const supervisor = new Supervisor(Number(process.argv[2]), (report, result) => {
  const parts = [Buffer.from(JSON.stringify(report)), ...result];
  process.stdout.cork();
  for (const part of [frameHead(parts), ...parts]) {
    process.stdout.write(part, (error) => (error ? end() : discard(part)));
  }
  process.stdout.uncork();
});
process.on('message', (message: { orders?: HelperOrder[] } | null) => {
  for (const order of message?.orders ?? []) supervisor.obey(order);
});
