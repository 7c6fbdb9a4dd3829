import { parseArgs } from 'node:util';

/** Wrong usage: exit status 2. */
export class UsageError extends Error {}

export interface Flag {
  /** Empty for a flag that has only a letter. */
  name: string;
  short?: string;
  aliases?: string[];
  /** What its value is called in the help; without this, it takes none. */
  value?: string;
  help: string;
}

export interface Command {
  usage: string;
  about: string;
  flags: Flag[];
  /** Flags of the tool that this command stands in for, which it does not have. */
  unsupported?: string[];
  examples: string[];
  run(given: Given): Promise<void>;
}

const UNIVERSAL: Flag[] = [
  { name: 'help', help: 'Show this help' },
  { name: 'version', help: 'Show the version' },
];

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

export function parseFlags(args: string[], command: Command): Given {
  const flags = [...command.flags, ...UNIVERSAL];
  const options = Object.fromEntries(
    flags.flatMap((flag) => {
      const type = flag.value ? ('string' as const) : ('boolean' as const);
      const aliases = (flag.aliases ?? []).map((alias) => [alias, { type }] as const);
      return [[keyOf(flag), flag.short ? { type, short: flag.short } : { type }] as const, ...aliases];
    }),
  );
  const given = new Given();
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') given.operands.push(token.value);
    if (token.kind !== 'option') continue;
    const typed = token.rawName;
    if (command.unsupported?.includes(typed)) throw new UsageError(`${typed} is not supported`);
    const flag = flags.find((each) =>
      typed.startsWith('--') ? namesOf(each).includes(token.name) : `-${each.short}` === typed,
    );
    if (!flag) {
      const near = flags.flatMap(namesOf).filter((name) => typed.length > 3 && name.startsWith(token.name));
      throw new UsageError(`unknown flag ${typed}${near.length > 0 ? `; did you mean --${near.join(' or --')}?` : ''}`);
    }
    // As in `--exclude --json`, where the value was forgotten.
    const tookFlag = !token.inlineValue && /^--[a-z]/.test(token.value ?? '');
    if (flag.value && (token.value === undefined || tookFlag))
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
    const options = /^(?!the |root |patterns )[a-z]\w+|\b(maxSize|modifiedBefore)\b/g;
    throw new UsageError(error.message.replace(options, toFlag));
  }
}

export function helpFor({ usage, about, flags, examples }: Command): string {
  const rows = [...flags, ...UNIVERSAL].map(({ name, short, value, help }) => {
    const names = name ? `${short ? `-${short}, ` : '    '}--${name}` : `-${short}`;
    const left = `  ${names}${value ? ` ${value}` : ''}`;
    return left.length < 30 ? left.padEnd(31) + help : `${left}\n${' '.repeat(31)}${help}`;
  });
  return `Usage: widewalk ${usage}\n\n${about}\n\nFlags:\n${rows.join('\n')}\n\nExamples:\n${examples.map((each) => `  widewalk ${each}\n`).join('')}`;
}
