import { type Job, type Handle } from '../../shared/protocol/task.js';
import { CLOSED, type Source } from '../../sources/source.js';
import { thread } from '../../shared/system/thread.js';

/** Lets a later task go on with an open directory. */
export function createHandle(fd: number, source: Source): Handle {
  return { fd, pid: process.pid, thread: source.isTiedToThread(fd) ? thread.id : undefined };
}

/** The directory that a job holds open, if its descriptor is good on this thread; or else CLOSED. */
export function descriptorOf(job: Job): number {
  const handle = job.kind === 'resume' ? job.position.handle : undefined;
  return handle?.pid === process.pid && (handle.thread ?? thread.id) === thread.id ? handle.fd : CLOSED;
}

export function closeHandles(jobs: Job[], source: Source): void {
  for (const fd of jobs.map(descriptorOf)) if (fd !== CLOSED) source.close(fd);
}
