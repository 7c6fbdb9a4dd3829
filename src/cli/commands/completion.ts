/** Scripts with which shells complete commands, flags and the values of flags. They are made from the tables of flags. */
import { type Command, type Flag, flagsOf, UsageError } from '../flags/parse-flags.js';
import { print } from '../output/standard-streams.js';

export type Commands = Record<string, [summary: string, load: () => Promise<{ command: Command }>]>;

interface Described {
  name: string;
  summary: string;
  flags: Flag[];
  /** What the operands may be, if they are not paths. */
  operands?: readonly string[];
}

/** By the name of a flag's value: how bash, zsh and fish complete it. Other values are left to the user. */
const VALUES: Record<string, { bash: string; zsh: string; fish: string }> = {
  FILE: { bash: '-f', zsh: '_files', fish: '-rF' },
  DIR: { bash: '-d', zsh: '_files -/', fish: "-xa '(__fish_complete_directories)'" },
  USER: { bash: '-u', zsh: '_users', fish: "-xa '(__fish_complete_users)'" },
  GROUP: { bash: '-g', zsh: '_groups', fish: "-xa '(__fish_complete_groups)'" },
};

function spellings({ name, short }: Flag): string[] {
  return [name && `--${name}`, short && `-${short}`].filter((each) => each) as string[];
}

function bash(commands: Described[]): string {
  const valueCase = (command: string, flag: Flag): string => {
    const { choices, value, isOptional } = flag;
    const patterns = spellings(flag).map(
      (each) => `'${command} ${each}'${isOptional ? '=' : '|' + `'${command} ${each}'=`}`,
    );
    return `    ${patterns.join('|')}) how=(${choices ? `-W '${choices.join(' ')}'` : (VALUES[value!]?.bash ?? "-W ''")}) ;;\n`;
  };
  const cases = commands.map(
    ({ name, flags, operands }) =>
      flags.flatMap((flag) => (flag.value ? valueCase(name, flag) : [])).join('') +
      `    '${name} '*) [[ $word == -* ]] && how=(-W '${flags.flatMap(spellings).join(' ')}')${operands ? ` || how=(-W '${operands.join(' ')}')` : ''} ;;\n`,
  );
  return `_widewalk() {
  local word=\${COMP_WORDS[COMP_CWORD]} before=\${COMP_WORDS[COMP_CWORD-1]} how=()
  # Bash splits --flag=value into three words.
  if [[ $word == = ]]; then word= before+==; elif [[ $before == = ]]; then before=\${COMP_WORDS[COMP_CWORD-2]}=; fi
  if ((COMP_CWORD == 1)); then how=(-W '${commands.map(({ name }) => name).join(' ')}'); else case "\${COMP_WORDS[1]} $before" in
${cases.join('')}  esac; fi
  COMPREPLY=()
  # Readline completes paths itself, and knows how to quote them.
  case \${how[0]--f} in
    -f) compopt -o default 2>/dev/null ;;
    -d) compopt -o dirnames 2>/dev/null ;;
    *) COMPREPLY=($(compgen "\${how[@]}" -- "$word")) ;;
  esac
  return 0
}
complete -F _widewalk widewalk
`;
}

function zsh(commands: Described[]): string {
  const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
  const specs = (flag: Flag): string[] => {
    const { choices, value, isOptional, help } = flag;
    const action = choices ? `(${choices.join(' ')})` : (VALUES[value!]?.zsh ?? ' ');
    const argument = value ? `${isOptional ? ':' : ''}:${value}:${action}` : '';
    return spellings(flag).map((each) => {
      const joint = !value ? '' : isOptional ? '=-' : each.startsWith('--') ? '=' : '+';
      return quoted(`*${each}${joint}[${help.replace(/[[\]\\]/g, '\\$&')}]${argument}`);
    });
  };
  const cases = commands.map(({ name, flags, operands }) => {
    const rest = operands ? `':operand:(${operands.join(' ')})'` : "'*:path:_files'";
    return `    ${name}) _arguments -s -S ${[...flags.flatMap(specs), rest].join(' \\\n      ')} ;;\n`;
  });
  return `#compdef widewalk
_widewalk() {
  if ((CURRENT == 2)); then
    local -a known=(${commands.map(({ name, summary }) => quoted(`${name}:${summary}`)).join(' ')})
    _describe command known
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
${cases.join('')}  esac
}
if [[ $funcstack[1] == _widewalk ]]; then _widewalk "$@"; else compdef _widewalk widewalk; fi
`;
}

function fish(commands: Described[]): string {
  const quoted = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;
  const flagWords = ({ name, short, value, choices, isOptional, help }: Flag): string => {
    const argument = choices
      ? `${isOptional ? '-fa' : '-xa'} '${choices.join(' ')}'`
      : value && !isOptional && (VALUES[value]?.fish ?? '-x');
    return [name && `-l ${name}`, short && `-s ${short}`, argument, `-d ${quoted(help)}`]
      .filter((each) => each)
      .join(' ');
  };
  const lines = commands.flatMap(({ name, summary, flags, operands }) => [
    `-n __fish_use_subcommand -fa ${name} -d ${quoted(summary)}`,
    ...[...flags.map(flagWords), ...(operands ? [`-fa '${operands.join(' ')}'`] : [])].map(
      (words) => `-n '__widewalk_runs ${name}' ${words}`,
    ),
  ]);
  return `function __widewalk_runs
    set -l words (commandline -opc)
    test "$words[2]" = $argv[1]
end
${lines.map((line) => `complete -c widewalk ${line}\n`).join('')}`;
}

const SHELLS: Record<string, (commands: Described[]) => string> = { bash, zsh, fish };

export function completionOf(commands: Commands): Command {
  const shells = Object.keys(SHELLS);
  return {
    usage: `completion ${shells.join('|')}`,
    about: 'Prints a script with which the shell completes commands, flags and their values.',
    flags: [],
    examples: [
      'completion bash > ~/.local/share/bash-completion/completions/widewalk',
      'completion zsh > "${fpath[1]}/_widewalk"',
      'completion fish > ~/.config/fish/completions/widewalk.fish',
    ],
    async run({ operands }) {
      if (operands.length !== 1 || !shells.includes(operands[0]))
        throw new UsageError(
          `completion needs one shell of ${shells.join(', ')}${operands.length > 0 ? `, not '${operands.join(' ')}'` : ''}`,
        );
      const described = Object.entries(commands).map(async ([name, [summary, load]]) => ({
        name,
        summary,
        flags: flagsOf((await load()).command),
        operands: name === 'completion' ? shells : undefined,
      }));
      await print(SHELLS[operands[0]](await Promise.all(described)));
    },
  };
}
