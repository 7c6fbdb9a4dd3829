import type * as IndexCode from './index-code.js';
import { load } from '../shared/system/load.js';
import { scriptPath } from '../shared/system/scripts.js';

let code: typeof IndexCode | undefined;

/** The code for index files is a script of its own, so that a walk without one does not load it. */
export function indexCode(): typeof IndexCode {
  return (code ??= load<typeof IndexCode>(scriptPath('widewalk-index.cjs')));
}
