import { joinPath } from '../../shared/names/paths.js';
import { DESCEND, REPORT } from '../../shared/protocol/kinds.js';
import { IgnoreRules } from './ignore-rules.js';

/** One file of rules. A directory's path from that file is `prefix`, and then its path from the root after `from` characters. */
interface Level {
  rules: IgnoreRules;
  prefix: string;
  from: number;
}

/** The rules of git that hold in a directory. Of two files, the one that was added later decides. */
export class GitScope {
  static readonly EMPTY = new GitScope([]);
  /** In a root that is ignored itself. */
  static readonly IGNORED = new GitScope([]);

  private constructor(readonly levels: Level[]) {}

  /** Adds the rules of the directory at this path from the root. */
  with(text: string, path: string): GitScope {
    // Git ends the last line itself, and so drops a CR there too.
    const level = { rules: new IgnoreRules(`${text}\n`), prefix: '', from: path === '' ? 0 : path.length + 1 };
    return new GitScope([...this.levels, level]);
  }

  /** The same rules, for a root that is this entry of the present root. The root is ignored if the rules take `mark` from it. */
  below(name: string, mark: number): GitScope {
    if (this.hiddenMarks('', name) & mark) return GitScope.IGNORED;
    return new GitScope(this.levels.map((level) => ({ ...level, prefix: joinPath(level.prefix, name) })));
  }

  /** The marks that the rules take from the entry `name`, in the directory at this path from the root. */
  hiddenMarks(directory: string, name: string): number {
    if (name === '.git' || this === GitScope.IGNORED) return REPORT | DESCEND;
    let hidden = 0;
    for (const { rules, prefix, from } of this.levels)
      hidden = rules.hiddenMarks(joinPath(prefix, directory.slice(from)), name, hidden);
    return hidden;
  }
}
