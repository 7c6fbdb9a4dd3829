import { joinPath } from '../../shared/names/paths.js';
import { DIRECTORY, TYPE_BITS } from '../../shared/protocol/kinds.js';
import type { Rules } from '../rules/rules.js';
import type { Collector } from './collector.js';

/**
 * For `mustExist`, whatever the output's form: notes the matches in directories where a pattern asks for names outright,
 * and which of the patterns with wildcards have matched.
 */
export function notingMatches(inner: Collector, rules: Rules): Collector {
  const glob = rules.glob!;
  const matched: string[] = [];
  const patterns = new Set<number>();
  return {
    add(batch, directory, id) {
      const state = directory.globState!;
      const path = glob.literalsIn(state) && rules.fullPath(directory);
      for (let entry = 0; entry < batch.count; entry++) {
        if (!batch.marks[entry]) continue;
        const isDirectory = (batch.kinds[entry] & TYPE_BITS) === DIRECTORY;
        if (path !== undefined) matched.push(joinPath(path, batch.name(entry)) + (isDirectory ? '/' : ''));
        glob.notePatterns(patterns, state, batch.transientName(entry), isDirectory, batch.isListed);
      }
      return inner.add(batch, directory, id);
    },
    finish: () => ({ ...inner.finish(), matched, matchedPatterns: [...patterns] }),
  };
}
