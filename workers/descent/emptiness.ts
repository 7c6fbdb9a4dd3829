import { Batch } from '../kernel/batch.js';
import { CLOSED, LIST } from '../kernel/kernel.js';
import { joinPath } from '../names/paths.js';
import { rootJob } from '../protocol/task.js';
import { Directory } from './directory.js';

/** Room for the largest record. */
const PEEK_BYTES = 8192;

/** Whether a directory has no entries at all, not even excluded ones; or an errno. */
export async function isEmptyDirectory(parent: Directory, name: string, isLink: boolean): Promise<boolean | number> {
  const path = joinPath(parent.job.path, name);
  const job = { ...rootJob(parent.job.root), path, anchor: isLink ? path.length : parent.job.anchor };
  const directory = new Directory(job, parent);
  const batch = new Batch();
  try {
    let status = await directory.open(LIST, isLink ? CLOSED : parent.fd, name);
    if (status < 0) return status;
    do status = await directory.read(batch, PEEK_BYTES, false);
    while (status > 0 && batch.count === 0 && !directory.ended);
    return status < 0
      ? status
      : (status === 0 || batch.count === 0) && !parent.driver.record?.hasExcluded(directory.fd);
  } finally {
    directory.close();
  }
}
