import { parseArgs } from 'node:util';
import { didYouMean, nearNames, sameName } from '../../plan/suggest.js';
import { adviceForFindWord } from './find-habits.js';

/** Wrong usage: exit status 2. */
export class UsageError extends Error {}

export interface Flag {
  /** Empty for a flag that has only a letter. */
  name: string;
  short?: string;
  aliases?: string[];
  /** What its value is called in the help; without this, it takes none. */
  value?: string;
  /** The values that a shell may complete. */
  choices?: readonly string[];
  /** It has a value only after `=`. */
  isOptional?: boolean;
  help: string;
  /** The heading under which the help lists it, unless it is among the command's common flags. */
  group?: string;
}

export function inGroup(group: string, flags: Flag[]): Flag[] {
  return flags.map((flag) => ({ ...flag, group }));
}

export interface Command {
  usage: string;
  about: string;
  flags: Flag[];
  /** The names of the flags that the help lists first, with those that have no group. */
  common?: string[];
  /** The tool that this command stands in for takes any beginning of these flags that fits only one. */
  abbreviated?: string[];
  examples: string[];
  run(given: Given): Promise<void>;
}

const UNIVERSAL = inGroup('Help', [
  { name: 'help', short: 'h', help: 'Show this help' },
  { name: 'version', help: 'Show the version' },
]);

/** A command line, parsed. A flag is known by its name, or its letter if it has none. */
export class Given {
  readonly operands: string[] = [];
  /** In the order given. */
  readonly flags: { key: string; typed: string; value: string }[] = [];

  has(key: string): boolean {
    return this.flags.some((flag) => flag.key === key);
  }

  /** `parse` throws a RangeError that says what is wrong with a value. */
  all<Value = string>(key: string, parse: (text: string) => Value = (text) => text as Value): Value[] {
    return this.flags
      .filter((flag) => flag.key === key)
      .map(({ typed, value }) => {
        try {
          return parse(value);
        } catch (error) {
          throw error instanceof RangeError ? new UsageError(`${typed} '${value}': ${error.message}`) : error;
        }
      });
  }

  last<Value = string>(key: string, parse?: (text: string) => Value): Value | undefined {
    return this.all(key, parse).at(-1);
  }

  refuseTogether(a: string, b: string): void {
    const [first, second] = [a, b].map((key) => this.flags.find((flag) => flag.key === key));
    if (first && second) throw new UsageError(`${first.typed} and ${second.typed} cannot be used together`);
  }
}

function keyOf(flag: Flag): string {
  return flag.name || flag.short!;
}

function namesOf(flag: Flag): string[] {
  return [flag.name, ...(flag.aliases ?? [])].filter((name) => name !== '');
}

/** A command's own flag keeps its letter. */
export function flagsOf({ flags }: Command): Flag[] {
  const isTaken = (letter?: string): boolean => flags.some(({ short }) => short === letter);
  return [...flags, ...UNIVERSAL.map((flag) => (isTaken(flag.short) ? { ...flag, short: undefined } : flag))];
}

function spellOut(args: string[], { abbreviated = [], flags }: Command): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  return args.map((argument, at) => {
    const [, typed, value = ''] = (at < end && /^--([^=]+)(=.*)?$/s.exec(argument)) || [];
    const fitting = abbreviated.filter((name) => typed !== undefined && name.startsWith(typed));
    return fitting.length === 1 && !flags.some((flag) => namesOf(flag).includes(typed))
      ? `--${fitting[0]}${value}`
      : argument;
  });
}

export function parseFlags(typedArgs: string[], command: Command): Given {
  const flags = flagsOf(command);
  const names = flags.flatMap(namesOf);
  const args = spellOut(typedArgs, command);
  const options = Object.fromEntries(
    flags.flatMap((flag) => {
      const type = flag.value && !flag.isOptional ? ('string' as const) : ('boolean' as const);
      const aliases = (flag.aliases ?? []).map((alias) => [alias, { type }] as const);
      return [[keyOf(flag), flag.short ? { type, short: flag.short } : { type }] as const, ...aliases];
    }),
  );
  const given = new Given();
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') given.operands.push(token.value);
    if (token.kind !== 'option') continue;
    const typed = token.rawName;
    const flag = flags.find((each) =>
      typed.startsWith('--') ? namesOf(each).includes(token.name) : `-${each.short}` === typed,
    );
    // find's `-empty` would pass for `-e mpty`. GNU's own bundles, such as `-all`, stay what they are.
    const argument = args[token.index] ?? '';
    const isBundle = command.abbreviated !== undefined && flag !== undefined && argument !== '-delete';
    const isUnknown = typed.startsWith('--') ? !flag : !isBundle;
    const advice = isUnknown && argument !== '--depth' && adviceForFindWord(argument.replace(/^--?/, ''));
    if (advice) throw new UsageError(`unknown flag ${argument}; ${advice}`);
    const word = /^-([a-z][a-z0-9-]{2,})$/.exec(argument)?.[1];
    const meant = word && !isBundle && sameName(word, names);
    if (meant) throw new UsageError(`unknown flag -${word}${didYouMean([meant], '--')}`);
    if (!flag)
      throw new UsageError(
        `unknown flag ${typed}${didYouMean(typed.length > 2 ? nearNames(token.name, names) : [], '--')}`,
      );
    // As in `--exclude --json`, where the value was forgotten.
    const tookFlag = !token.inlineValue && /^--[a-z]/.test(token.value ?? '');
    if (
      typed === '-o' &&
      !token.inlineValue &&
      names.includes('name') &&
      names.includes(/^--?(.+)/.exec(token.value ?? '')?.[1] ?? '')
    )
      throw new UsageError(`-o needs a value: FILE; for find's -o, ${adviceForFindWord('or')}`);
    if (flag.value && !flag.isOptional && (token.value === undefined || tookFlag))
      throw new UsageError(`${typed} needs a value: ${flag.value}`);
    if (!flag.value && token.value !== undefined) throw new UsageError(`${typed} takes no value`);
    given.flags.push({ key: keyOf(flag), typed, value: token.value ?? '' });
  }
  return given;
}

/** Runs the checks of the library, and words what they refuse in terms of flags. */
export function checked<Result>(check: () => Result): Result {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof TypeError || error instanceof RangeError)) throw error;
    const toFlag = (name: string): string => `--${name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`)}`;
    const options = /^(?!the |root |patterns )[a-z]\w+|\b(maxSize|maxDepth|(modified|accessed|changed)Before)\b/g;
    throw new UsageError(error.message.replace(options, toFlag).replace(/^--extensions/, '--extension'));
  }
}

function helpRow({ name, short, value, isOptional, help }: Flag): string {
  const names = name ? `${short ? `-${short}, ` : '    '}--${name}` : `-${short}`;
  const left = `  ${names}${value ? (isOptional ? `[=${value}]` : ` ${value}`) : ''}`;
  return left.length < 30 ? `${left.padEnd(31)}${help}\n` : `${left}\n${' '.repeat(31)}${help}\n`;
}

export function helpFor(command: Command): string {
  const { usage, about, examples, common = [] } = command;
  const flags = flagsOf(command);
  const first = [
    ...flags.filter(({ group }) => !group),
    ...common.map((key) => flags.find(({ name }) => name === key)!),
  ];
  const groups = new Map([['Common flags', first]]);
  for (const flag of flags)
    if (!first.includes(flag)) groups.set(flag.group!, [...(groups.get(flag.group!) ?? []), flag]);
  return [
    `Usage: widewalk ${usage}\n`,
    `${about}\n`,
    `Examples:\n${examples.map((each) => `  widewalk ${each}\n`).join('')}`,
    ...[...groups]
      .filter(([, members]) => members.length > 0)
      .map(([title, members]) => `${title}:\n${members.map(helpRow).join('')}`),
  ].join('\n');
}
