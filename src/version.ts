import { load } from '../workers/shared/system/load.js';

export function version(): string {
  return load<{ version: string }>('widewalk/package.json').version;
}
