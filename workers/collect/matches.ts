import { joinPath } from '../names/paths.js';
import { DIRECTORY, TYPE_BITS } from '../protocol/kinds.js';
import type { Rules } from '../rules/rules.js';
import type { Collector } from './collector.js';

/** For `mustExist`: notes the matches in directories where a pattern asks for names outright, whatever the output's form. */
export function notingMatches(inner: Collector, rules: Rules): Collector {
  const matched: string[] = [];
  return {
    add(batch, directory, id) {
      const path = rules.glob!.literalsIn(directory.globState!) && rules.fullPath(directory);
      for (let entry = 0; path !== undefined && entry < batch.count; entry++) {
        const isDirectory = (batch.kinds[entry] & TYPE_BITS) === DIRECTORY;
        if (batch.marks[entry]) matched.push(joinPath(path, batch.name(entry)) + (isDirectory ? '/' : ''));
      }
      return inner.add(batch, directory, id);
    },
    finish: () => ({ ...inner.finish(), matched }),
  };
}
