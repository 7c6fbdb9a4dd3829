/** Users and groups, through getent, which also knows those of LDAP and NIS. */

import { readProc } from './proc.js';

export type Database = 'passwd' | 'group';

const PATIENCE_MS = 30_000;
/** What getent exits with if a key is unknown. */
const NOT_FOUND = 2;

const names = { passwd: new Map<number, string>(), group: new Map<number, string>() };

/** The name and number of those that are known. Throws if the name service fails. */
function query(database: Database, keys: string[], timeout = PATIENCE_MS): [name: string, id: number][] {
  if (keys.length === 0) return [];
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { stdout, status, error } = spawnSync('getent', [database, '--', ...keys], {
    encoding: 'utf8',
    timeout,
    maxBuffer: 2 ** 28,
  });
  const hasNoGetent = (error as NodeJS.ErrnoException | undefined)?.code === 'ENOENT';
  if (!hasNoGetent && status !== 0 && status !== NOT_FOUND) {
    throw new Error(`the name service did not answer (getent ${database}: ${error?.message ?? `status ${status}`})`);
  }
  const table = hasNoGetent ? readProc(`/etc/${database}`) : stdout;
  const rows = table
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split(':'));
  // The service may spell a name otherwise than it was asked for.
  const asked = hasNoGetent ? rows.filter(([name, , id]) => keys.includes(name) || keys.includes(id)) : rows;
  return asked.map(([name, , id]) => [name, Number(id)]);
}

export function idOf(database: Database, name: string): number | undefined {
  return query(database, [name])[0]?.[1];
}

/** The number itself, if it has no name. */
export function nameOf(database: Database, id: number): string {
  let name = names[database].get(id);
  if (name === undefined) names[database].set(id, (name = query(database, [`${id}`])[0]?.[0] ?? `${id}`));
  return name;
}

/** The names of those users that can be found within a moment, for where a number will do as well. */
export function quickUserNames(uids: string[]): Map<string, string> {
  try {
    return new Map(query('passwd', uids, 500).map(([name, id]) => [`${id}`, name]));
  } catch {
    return new Map();
  }
}
