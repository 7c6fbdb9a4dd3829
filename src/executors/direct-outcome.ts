/** What happens when a walk with `direct` goes through the mount after all: a warning, or with `require` an error. */
import type { Rules } from '../../workers/entry/calling-thread.js';
import type { DirectSpec } from '../../workers/shared/protocol/plan.js';
import type { DirectReport } from '../../workers/shared/protocol/task.js';

const CODE = 'WIDEWALK_NOT_DIRECT';
const given = new Set<string>();

/** Each cause is named once in a process, however many walks meet it. */
function warn(message: string): void {
  if (given.has(message)) return;
  given.add(message);
  process.emitWarning(message, { code: CODE });
}

function refusal(cause: string): Error {
  return Object.assign(new Error(`A direct walk is required, but ${cause}`), { code: CODE });
}

/** Turns `direct` off where that can be decided before the walk. The helper finds the other causes. */
export function checkDirect({ plan, mounts }: Rules, limitAgainstHelper: string | undefined): void {
  const { mode } = plan.direct!;
  const isOnNfs = mounts.mayMeetNfs && mounts.touchesNetwork();
  let cause: string;
  if (!isOnNfs) cause = 'the tree is not on NFS';
  else if (plan.backend === 'node') cause = 'only the getdents backend can ask a server directly';
  else if (limitAgainstHelper) cause = `${limitAgainstHelper} leaves no room for the helper process`;
  else return;
  if (mode === 'require') throw refusal(cause);
  if (isOnNfs || mode === 'prefer') warn(`Walking ${isOnNfs ? 'through the mount' : 'as usual'}, because ${cause}`);
  plan.direct = undefined;
}

/** Follows a direct walk's results. */
export class DirectOutcome {
  requests = 0;
  /** The directories that a server listed, and those that were left to the mount. */
  directories = 0;
  leftToMount = 0;
  readonly #isRequired: boolean;
  #fallback: DirectReport['fallback'];

  constructor({ mode }: DirectSpec) {
    this.#isRequired = mode === 'require';
  }

  /** Throws if the whole walk is known to go through the mount, and must not. */
  add({ requests, fallback }: DirectReport, directories: number, byLister = 0): void {
    this.requests += requests;
    this.directories += byLister;
    this.leftToMount += directories - byLister;
    if (!this.#fallback || this.#fallback.extent === 'directory') this.#fallback = fallback ?? this.#fallback;
    const extent = this.#fallback?.extent;
    if (extent === 'walk' || (extent === 'mount' && (!this.#isRequired || this.directories > 0))) this.#tell();
  }

  /** If the whole walk has gone through the mount for a cause, warns; or throws, if it must not. */
  conclude(): void {
    if (this.#fallback && this.directories === 0) this.#tell();
  }

  #tell(): void {
    const { point, cause } = this.#fallback!;
    if (this.#isRequired && this.directories === 0) {
      throw refusal(`'${point}' can only be walked through the mount, because ${cause}`);
    }
    warn(`Walking '${point}' through the mount, because ${cause}`);
  }
}
