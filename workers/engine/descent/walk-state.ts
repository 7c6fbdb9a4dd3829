import type { Collector } from '../collect/collector.js';
import type { GitScope } from '../patterns/git-scope.js';
import type { Rules } from '../rules/rules.js';
import type { Batch } from '../../sources/batch.js';
import type { Source } from '../../sources/source.js';
import type { Mount } from '../../shared/system/mounts.js';
import { Examiner } from './examiner.js';
import { Sieve } from './sieve.js';
import type { NameSet } from './name-set.js';

/** The entries of a directory as an earlier index has them. */
export interface ReusedListing {
  /** Fills the batch with the next entries. Returns whether more follow. */
  read(batch: Batch): boolean;
}

/** What a refresh knows of a directory before the directory is listed. */
export interface Stamping {
  /** The directory's attributes, if its listing may be reused for as long as they stay the same. */
  stamp?: DataView;
  /** The earlier listing, if that is still good, and whether it left entries out. */
  reused?: ReusedListing;
  hasExcluded?: boolean;
  /** The directory was listed all the same, as a sample. `isStale` if that showed that its times cannot be trusted. */
  isSample?: boolean;
  isStale?: boolean;
}

/** An open directory, as a refresh sees it. */
export interface RefreshedDirectory {
  readonly path: string;
  readonly source: Source;
  readonly fd: number;
  mount(): Promise<Mount | undefined>;
  statSelf(callFlags: number): Promise<DataView | number>;
}

/** Takes part in writing an index without attributes. */
export interface Refresher {
  prepare(directory: RefreshedDirectory): Promise<Stamping>;
  /** The earlier listing of a directory, after its first `delivered` entries. */
  resume(path: string, delivered: number): ReusedListing | undefined;
  close(): void;
}

/** What one thread keeps for one walk, from task to task. */
export class WalkState {
  readonly examiner: Examiner;
  readonly sieve?: Sieve;
  /** The names in a few directories, by root and path, so that a thousand deletions do not cost a thousand listings. */
  readonly nameSets = new Map<string, NameSet>();
  /** With `gitignore`: the rules in some directories, by root and path. */
  readonly gitScopes = new Map<string, GitScope>();
  /** Directories whose `.` had an unexpected inode number, and that turned out to be in order. */
  falseAlarms = 0;
  /** The visits under way in all of the walk's tasks, which a lister's `maxInFlight` bounds. */
  visitCount = 0;

  /** `heldRoots` is the helper's table of the roots' descriptors. */
  constructor(
    readonly rules: Rules,
    readonly createCollector: () => Collector,
    readonly refresher?: Refresher,
    readonly heldRoots?: Int32Array,
  ) {
    this.examiner = new Examiner(rules);
    if (Sieve.serves(rules)) this.sieve = new Sieve(rules);
  }
}
