/** The names of owners and groups in the output. They are all looked up in this process, whoever did the walk. */
import { ACCOUNT_MARKS, csvText } from '../../../workers/shared/names/csv.js';
import { asBuffer, toBytes } from '../../../workers/shared/names/paths.js';
import { namesOf } from '../../../workers/shared/system/accounts.js';
import { complain } from './standard-streams.js';

const [OWNER_MARK, GROUP_MARK] = ['owner', 'group'].map((column) => toBytes(ACCOUNT_MARKS[column]!).toString('latin1'));
const MARKED_ID = new RegExp(`([${OWNER_MARK}${GROUP_MARK}]\\d+)`);

/** Puts names in place of the marked numbers in records of CSV. An account without a name keeps its number. */
export function withAccountNames(records: Uint8Array[]): Buffer {
  const text = records.map((bytes) => asBuffer(bytes).toString('latin1')).join('');
  // Every second piece is a mark and its number.
  const pieces = text.split(MARKED_ID);
  const marked = [...new Set(pieces.filter((_, at) => at % 2 === 1))];
  const cells = new Map<string, string>();
  for (const mark of [OWNER_MARK, GROUP_MARK]) {
    const ids = marked.filter((each) => each.startsWith(mark)).map((each) => Number(each.slice(1)));
    const names = namesOf(mark === OWNER_MARK ? 'passwd' : 'group', ids);
    for (const id of ids) cells.set(mark + id, Buffer.from(csvText(names.get(id) ?? `${id}`)).toString('latin1'));
  }
  return Buffer.from(pieces.map((piece, at) => (at % 2 === 1 ? cells.get(piece) : piece)).join(''), 'latin1');
}

let hasServiceFailed = false;

/** The names of a report's owners or groups, by number. If the name service fails, the report is still worth having without. */
export function accountNames(grouping: 'owner' | 'group', keys: string[]): ReadonlyMap<number, string | undefined> {
  try {
    if (!hasServiceFailed)
      return namesOf(grouping === 'owner' ? 'passwd' : 'group', keys.map(Number).filter(Number.isInteger));
  } catch (error) {
    hasServiceFailed = true;
    complain(`${(error as Error).message}, so owners are shown by number`);
  }
  return new Map();
}
