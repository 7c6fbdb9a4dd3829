// threads.js COMMAND...: prints the shares of processor time of the busiest threads, among all the command's processes.
import { spawn } from 'node:child_process';
import fs from 'node:fs';

const child = spawn(process.argv[2], process.argv.slice(3), { stdio: ['ignore', 'ignore', 'inherit'] });
const nanoseconds = new Map();

function sample(pid) {
  try {
    for (const thread of fs.readdirSync(`/proc/${pid}/task`))
      nanoseconds.set(thread, parseInt(fs.readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')));
    fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).forEach(sample);
  } catch {
    // It has ended; its last sample stands.
  }
}

const timer = setInterval(() => sample(child.pid), 100);
child.on('exit', (status) => {
  clearInterval(timer);
  process.exitCode = status ?? 1;
  const times = [...nanoseconds.values()].sort((a, b) => b - a);
  const total = times.reduce((sum, each) => sum + each);
  console.log(
    times
      .slice(0, 6)
      .map((each) => `${Math.round((100 * each) / total)}%`)
      .join(', '),
  );
});
