/** Rules that are valid, but were probably written for another tool, or can match nothing. Each keeps its literal meaning. */
import { posix } from 'node:path';
import { isWithin, pathBelow } from '../../../workers/shared/names/paths.js';
import { linkTarget } from '../../../workers/shared/system/proc.js';
import { absolutePath } from '../../plan/roots.js';

/** A pattern of `--exclude`, of `glob` and its `--ignore`, or of `du --exclude`; a rule of git or rsync; a pattern of `--name`. */
export type Syntax = 'glob' | 'ignore' | 'du' | 'git' | 'rsync' | 'name';

interface Slip {
  looks: RegExp;
  /** Follows the rule in the hint. */
  says: string;
  /** Default: all. */
  in?: Syntax[];
}

const REGULAR_EXPRESSION =
  /^\^|[^\\]\$$|\.[*+]\\\.|\\[dws][*+{]|^\.\*[^*]+\.\*$|(?<![?*+@!\\])\([^()]*\|[^()]*\)|^[\w.-]+(\|[\w.-]+)+$/;
const PATHS: Syntax[] = ['glob', 'ignore', 'du', 'git', 'rsync'];

/** The first that fits is told. */
const SLIPS: Slip[] = [
  {
    looks: /^!(?!\()/,
    in: ['name'],
    says: "matches only names that begin with '!'; to leave names out, write --not --name",
  },
  { looks: REGULAR_EXPRESSION, in: ['name'], says: 'is read as a glob; for a regular expression, use --regex' },
  {
    looks: REGULAR_EXPRESSION,
    says: "is read as a glob, and not as a regular expression; write, for example, '*.log'",
  },
  {
    looks: /[^\\\s]\s+#(\D|$)|\S(\t|\s\s)\s*#/,
    says: "is one pattern, '#' and all; put a comment on a line of its own, or write '\\#'",
  },
  {
    looks: /^[A-Za-z]:\\|(?<!\\)\\[\p{L}\d_]|\w\\(\*|$)/u,
    says: "has a backslash, which only escapes the next character; write '/' between names",
  },
  {
    looks: /^["'“‘].+["'”’][,;]?$/s,
    says: 'matches only names with these quotes; leave them out, or escape the first',
  },
  { looks: /^--(exclude|ignore)[= ]/, says: 'is taken for a pattern; write only what follows the flag' },
  { looks: /^(re|sh|fm|pp|pf|glob|regexp|syntax):/, says: 'is taken for a pattern, prefix and all; write only a glob' },
  { looks: /^[^({]*\*\.\w+[ ,;|] ?\*\.\w/, says: 'is one pattern, and not a list; give each by itself' },
  {
    looks: /^(~\w*|\$\w+|\$\{\w+\})\//,
    in: PATHS,
    says: 'is not expanded as a shell would; write the path itself, or escape the first character',
  },
  { looks: /^[-+] ./, in: ['git'], says: "is taken for a name; for rsync's rules, use --exclude-from" },
  {
    looks: /(?<!\\)\{.*,.*\}/,
    in: ['git', 'rsync', 'du'],
    says: 'has braces, which match only themselves here; give each name by itself',
  },
  { looks: /^[^/].*\/$/, in: ['du'], says: 'matches nothing below an operand, as in GNU du; leave out the last slash' },
  { looks: /^!?\.\.?(\/|$)/, in: ['git'], says: "matches nothing, as in git; begin a path from the root with '/'" },
  {
    looks: /^(?=.*\/)(.*[^/*]\*\*|.*\*\*[^/*]|.*\*\*\*)/,
    in: ['glob'],
    says: "has a '**' that stays within one name; to cross directories write '**/*', or begin rsync's rules with '- '",
  },
];

/** Checks rules against the roots of one command. */
export class RuleHints {
  /** As they were typed; without `./`, if they are relative; and absolute, as the kernel and as the shell spell them. */
  readonly #typed: string[];
  readonly #relative: string[];
  readonly #absolute: string[];

  constructor(given: string[]) {
    this.#typed = given.filter(Boolean).slice(0, 100);
    const relative = this.#typed.filter((root) => !root.startsWith('/'));
    this.#relative = relative.map((root) => root.replace(/^\.\/|\/+$/g, '')).filter((root) => !/^\.?$/.test(root));
    const { PWD = '' } = process.env;
    const real = this.#typed.map((root) => posix.resolve(absolutePath(root)));
    const cwd = PWD.startsWith('/') ? linkTarget('/proc/self/cwd') : undefined;
    const inCwd = real.filter((root) => cwd !== undefined && isWithin(root, cwd));
    this.#absolute = real.concat(inCwd.map((root) => posix.resolve(PWD, pathBelow(root, cwd!))));
  }

  /** The kind of slip, and what to say of it. */
  hintFor(rule: string, syntax: Syntax): [kind: string, hint: string] | undefined {
    const slip = SLIPS.find((each) => (each.in?.includes(syntax) ?? true) && each.looks.test(rule));
    if (slip) return [slip.says, `'${rule}' ${slip.says}`];
    if (syntax === 'git') return this.#forFullPath(rule);
    if (syntax === 'du' && this.#holdsRoot(rule) && !this.#typed.includes(rule))
      return ['above', `'${rule}' holds an operand, which is left out only if it is spelt in the same way`];
    return syntax === 'glob' ? this.#forPath(rule) : undefined;
  }

  #holdsRoot(rule: string): boolean {
    // A single name after a slash is the usual way to say "in the root".
    return /^\/[^/]+\/[^/]/.test(rule) && this.#absolute.some((each) => isWithin(each, rule.replace(/\/$/, '')));
  }

  #forFullPath(rule: string): [string, string] | undefined {
    const root = this.#absolute.find((each) => each !== '/' && rule.startsWith(`${each}/`) && rule !== `${each}/`);
    if (root === undefined) return undefined;
    return ['full', `'${rule}' counts from the root, as in git; did you mean '/${pathBelow(rule, root)}'?`];
  }

  #forPath(rule: string): [string, string] | undefined {
    const bare = rule.replace(/^\.\//, '');
    const root = this.#relative.find((each) => bare.startsWith(`${each}/`) && bare.length > each.length + 1);
    if (root) {
      const meant = `/${bare.slice(root.length + 1)}`;
      return ['root', `paths count from the root, so '${rule}' means '${root}/${bare}'; did you mean '${meant}'?`];
    }
    if (this.#holdsRoot(rule) || /^[./]+$/.test(rule.replaceAll('...', '_')))
      return ['above', `'${rule}' leaves nothing out, since only what lies below a root can be`];
    // A glob's patterns may leave its `cwd`, and it has no roots here unless that was given.
    if (this.#absolute.length > 0 && /^[^/].*\/\.\.(\/|$)|^\.\.\//.test(rule))
      return ['detour', `'${rule}' goes through '..', and so matches nothing below the root; write the full path`];
    if (!/^[^/]+\/$/.test(rule)) return undefined;
    return [
      'slash',
      `'${rule}' is left out only in the root; write '/${rule}' for that, or '**/${rule}' for any depth`,
    ];
  }
}
