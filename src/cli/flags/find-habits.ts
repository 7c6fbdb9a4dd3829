/** What to type in place of those of find's and fd's words that are not simply another flag here. */

const TO_XARGS = 'widewalk only lists; add -0, and pipe the paths to';

const ADVICE: [words: string, advice: string][] = [
  ['delete', `${TO_XARGS} 'xargs -0 -r rm --'`],
  ['exec execdir ok okdir exec-batch', `${TO_XARGS} 'xargs -0 -r COMMAND'`],
  ['ls fls', "write --stat or --printf, or add -0 and pipe the paths to 'xargs -0 -r ls -ld'"],
  ['iname', 'write list -i --name GLOB'],
  ['iregex', 'write -i --regex RE, which searches the name'],
  ['path ipath wholename iwholename', "write 'widewalk glob PATTERN' to match paths, or --exclude PATH to skip one"],
  ['prune', 'write --exclude GLOB'],
  ['print', 'paths are printed without it'],
  ['fprint fprint0 fprintf', 'write -o FILE, with -0 or --printf if need be'],
  ['and', 'an entry must pass all filters, so leave it out'],
  ['or', "repeat --name for either name, or write a list, as in '--type f,l'"],
  ['size', 'write --min-size SIZE or --max-size SIZE'],
  ...['modified', 'accessed', 'changed'].flatMap((time): [string, string][] => [
    [`${time[0]}time`, `write --${time}-before 7d for +7, or --${time}-after 7d for -7`],
    [`${time[0]}min`, `write --${time}-before 7min for +7, or --${time}-after 7min for -7`],
  ]),
  ['executable readable writable', 'write --perm, which looks at the mode, as in --perm /111'],
  ['daystart', 'give a date, as in --modified-after 2026-01-31'],
  ['depth', "write '--sort name' and pipe the paths to 'tac' for children first, or --max-depth N for a limit"],
  ['hidden no-ignore unrestricted', 'list prints hidden and ignored files without it, and glob takes --dot'],
  ['links inum samefile nouser nogroup lname xtype', "write '--stat --json', and choose with a tool such as jq"],
];

export function adviceForFindWord(word: string): string | undefined {
  return ADVICE.find(([words]) => words.split(' ').includes(word))?.[1];
}
