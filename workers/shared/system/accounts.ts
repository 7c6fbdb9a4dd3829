/**
 * Users and groups, through getent, which also knows those of LDAP and NIS. Listing threads, the helper and other hosts
 * have another environment than the caller and could get other answers, so they never ask.
 */
import { existsSync } from 'node:fs';
import { readProc } from './proc.js';

export type Database = 'passwd' | 'group';

type Account = [name: string, id: number];

/** For one run of getent, which is asked for this many accounts at most. */
const PATIENCE_MS = 30_000;
const BATCH_SIZE = 100;
/** What getent exits with if a key is unknown. */
const NOT_FOUND = 2;
const ROOT = 0;
/** musl asks this daemon for accounts that are not in /etc, and has no other source. */
const NSCD_SOCKET = '/var/run/nscd/socket';

const names = { passwd: new Map<number, string | undefined>(), group: new Map<number, string | undefined>() };
/** All accounts, on a system where they can be listed in full. */
const everyAccount: Partial<Record<Database, Account[]>> = {};

function parse(table: string): Account[] {
  const rows = table.split('\n').map((line) => line.split(':'));
  return rows.filter(([, , id]) => /^\d+$/.test(id)).map(([name, , id]) => [name, Number(id)]);
}

/** Without keys, it lists the database. Throws if the name service fails. */
function getent(database: Database, keys: (string | number)[]): Account[] {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  // Alpine's getent would take `--` for a key.
  const { stdout, status, error } = spawnSync('getent', [database, ...keys.map(String)], {
    encoding: 'utf8',
    timeout: PATIENCE_MS,
    maxBuffer: 2 ** 28,
  });
  if ((error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT') {
    const all = parse(Buffer.from(readProc(`/etc/${database}`), 'latin1').toString());
    return (everyAccount[database] = all).filter(([name, id]) => keys.includes(name) || keys.includes(id));
  }
  if (status === 0 || status === NOT_FOUND) return parse(stdout);
  throw new Error(`the name service did not answer (getent ${database}: ${error?.message ?? `status ${status}`})`);
}

export function idOf(database: Database, name: string): number | undefined {
  // No account's name begins with a hyphen, and glibc's getent would take it for a flag.
  return name.startsWith('-') ? undefined : getent(database, [name])[0]?.[1];
}

/** Settles the name of at least one of these ids. */
function lookUp(database: Database, ids: number[]): void {
  const known = names[database];
  const others = ids.filter((id) => id !== ROOT);
  // Alpine's getent stops at the first unknown key. An answer for root, which is asked last, shows that none was skipped.
  const accounts = everyAccount[database] ?? getent(database, [...others, ROOT]);
  for (const [name, id] of accounts) if (known.get(id) === undefined) known.set(id, name);
  const unanswered = [...others, ROOT].filter((id) => !known.has(id));
  const wereAllTried = everyAccount[database] !== undefined || accounts.some(([, id]) => id === ROOT);
  for (const id of wereAllTried ? unanswered : unanswered.slice(0, 1)) known.set(id, undefined);
  // That getent would cost a process for each unknown id. It is musl's if it does know root.
  if (!wereAllTried && !existsSync(NSCD_SOCKET) && getent(database, [ROOT]).length > 0)
    everyAccount[database] ??= getent(database, []);
}

/** The names of these ids, and perhaps of others. An id that has no name has no value. */
export function namesOf(database: Database, ids: Iterable<number>): ReadonlyMap<number, string | undefined> {
  const known = names[database];
  for (let left = [...new Set(ids)]; (left = left.filter((id) => !known.has(id))).length > 0;)
    lookUp(database, everyAccount[database] ? left : left.slice(0, BATCH_SIZE));
  return known;
}
