import { load } from '../workers/system/load.js';

export function version(): string {
  return load<{ version: string }>('widewalk/package.json').version;
}
