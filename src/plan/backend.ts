import { systemCalls } from '../../workers/entry/calling-thread.js';
import type { Plan } from '../../workers/shared/protocol/plan.js';

export type Backend = 'auto' | 'getdents' | 'node';

let fellBack = false;

export function chooseBackend(wanted: Backend): Plan['backend'] {
  if (wanted === 'node' || (wanted === 'auto' && (fellBack || process.platform !== 'linux'))) return 'node';
  try {
    systemCalls();
    return 'getdents';
  } catch (cause) {
    const problem = `The getdents backend cannot run here: ${(cause as Error).message}`;
    if (wanted === 'getdents') throw new Error(problem, { cause });
    fellBack = true;
    process.emitWarning(problem, {
      code: 'WIDEWALK_FALLBACK',
      detail: 'widewalk uses node:fs instead, which is slower.',
    });
    return 'node';
  }
}
