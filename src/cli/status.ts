import { now } from '../../workers/system/clock.js';
import type { WalkError } from '../coordinator/errors.js';
import type { Progress } from '../coordinator/traversal.js';
import { complain, isTerminal, setStatusLine } from './output.js';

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

/** Tells standard error of a run's failures, stuck paths and progress, and sets the exit status. */
export class Status {
  errors = 0;
  /** What vanishes is a failure too. */
  isStrict = false;
  readonly #showsProgress = isTerminal(2) && process.env.TERM !== 'dumb';
  readonly #named = new Set<string>();
  #earlierEntries = 0;
  #entries = 0;

  fail(message: string): void {
    complain(message);
    this.errors++;
    process.exitCode = 1;
  }

  readonly onError = (error: WalkError): void => {
    if (error.vanished && !this.isStrict) complain(`'${error.path}' was deleted or moved during the walk`);
    else this.fail(error.message);
  };

  readonly onProgress = ({ entries, stuck }: Progress): void => {
    for (const path of stuck) {
      if (!this.#named.has(path)) complain(`'${path}' has not answered for 10 seconds; still waiting (see --timeout)`);
      this.#named.add(path);
    }
    this.#entries = entries;
    const elapsed = now();
    if (!this.#showsProgress || elapsed < SHOW_AFTER_MS) return;
    const total = this.#earlierEntries + entries;
    const line = `${withCommas(total)} entries, ${withCommas((total / elapsed) * 1000)}/s, ${withCommas(this.errors)} errors`;
    setStatusLine(line.slice(0, (process.stderr.columns || 80) - 1));
  };

  /** One walk is over; another may follow. */
  endWalk(): void {
    this.#earlierEntries += this.#entries;
    this.#entries = 0;
    setStatusLine('');
  }
}
