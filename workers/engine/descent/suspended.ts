import { type Job, type SuspendedDirectory } from '../../shared/protocol/task.js';
import { CLOSED, type Source } from '../../sources/source.js';
import { thread } from '../../shared/system/thread.js';

/** Lets a later task go on with an open directory. */
export function suspendDirectory(fd: number, source: Source): SuspendedDirectory {
  return { fd, pid: process.pid, thread: source.isTiedToThread(fd) ? thread.id : undefined };
}

/** The directory that a job holds open, if its descriptor is good on this thread; or else CLOSED. */
export function descriptorOf(job: Job): number {
  const suspended = job.kind === 'resume' ? job.position.suspended : undefined;
  return suspended?.pid === process.pid && (suspended.thread ?? thread.id) === thread.id ? suspended.fd : CLOSED;
}

export function closeSuspended(jobs: Job[], source: Source): void {
  for (const fd of jobs.map(descriptorOf)) if (fd !== CLOSED) source.close(fd);
}
