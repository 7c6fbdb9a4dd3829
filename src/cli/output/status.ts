import { now } from '../../../workers/shared/system/clock.js';
import type { WalkError } from '../../coordinator/errors.js';
import type { Progress } from '../../coordinator/traversal.js';
import { complain, isTerminal, setStatusLine } from './standard-streams.js';

const SHOW_AFTER_MS = 1000;

/** Without Intl, which is slow to start. */
export function withCommas(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ',');
}

export function counted(count: number, one: string, many: string): string {
  return `${withCommas(count)} ${count === 1 ? one : many}`;
}

export function notWritten(name: string): string {
  return `the result is incomplete, so '${name}' was not written`;
}

const METHODS = {
  local: 'from local disks',
  mount: 'through the mount',
  direct: 'directly from the NFS server',
  index: 'from the index',
  cluster: 'on the cluster',
};

/** The lines of --stats. The time is the whole process's. */
function describeWalk({ method = 'local', directories, entries, direct }: Progress): string[] {
  const amounts = `${counted(directories, 'directory', 'directories')} and ${counted(entries, 'entry', 'entries')}`;
  const lines = [`read ${amounts} ${METHODS[method]} in ${(now() / 1000).toFixed(2)} s`];
  if (!direct) return lines;
  const left = counted(direct.leftToMount, 'directory', 'directories');
  return [...lines, `direct: ${counted(direct.requests, 'request', 'requests')}, ${left} left to the mount`];
}

/** Tells standard error of a run's failures, stuck paths and progress, and sets the exit status. */
export class Status {
  errors = 0;
  /** What vanishes is a failure too. */
  isStrict = false;
  readonly #showsProgress = isTerminal(2) && process.env.TERM !== 'dumb';
  readonly #named = new Set<string>();
  #progress?: Progress;

  fail(message: string): void {
    complain(message);
    this.errors++;
    process.exitCode = 1;
  }

  readonly onError = (error: WalkError): void => {
    if (error.vanished && !this.isStrict) complain(`'${error.path}' was deleted or moved during the walk`);
    else this.fail(error.message);
  };

  readonly onProgress = (progress: Progress): void => {
    const { entries, stuck } = (this.#progress = progress);
    for (const path of stuck) {
      if (!this.#named.has(path)) complain(`'${path}' has not answered for 10 seconds; still waiting (see --timeout)`);
      this.#named.add(path);
    }
    const elapsed = now();
    if (!this.#showsProgress || elapsed < SHOW_AFTER_MS) return;
    const line = `${withCommas(entries)} entries, ${withCommas((entries / elapsed) * 1000)}/s, ${withCommas(this.errors)} errors`;
    setStatusLine(line.slice(0, (process.stderr.columns || 80) - 1));
  };

  /** Those that have been listed. */
  get directories(): number {
    return this.#progress?.directories ?? 0;
  }

  endWalk(): void {
    setStatusLine('');
  }

  /** For --stats: says how the tree was read, after all else that the command prints. */
  describeWalkAtEnd(): void {
    process.once('beforeExit', () => this.#progress && describeWalk(this.#progress).forEach((line) => complain(line)));
  }
}
