/** What hosts say to each other. It is all JSON, so that nothing from Redis is ever deserialised into more than data. */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { asBuffer } from '../../workers/names/paths.js';
import type { Plan } from '../../workers/protocol/plan.js';
import type { Amount } from '../../workers/sums/amounts.js';
import type { Task, TaskResult, Usage } from '../../workers/protocol/task.js';
import type { Fingerprint } from './fingerprint.js';

const MAX_UNPACKED_BYTES = 256 * 1024 * 1024;

/** `version` stays first and the same in every release, so that any two can tell that they differ. */
export interface Offer {
  version: string;
  plan: Plan;
  fingerprint: Fingerprint;
}

/** A server's word on one walk. `version`, `host` and `refusal` are the same in every release. */
export interface Report {
  version: string;
  host: string;
  refusal?: string;
  /** Grows while the server lives. */
  beat: number;
  /** Calls that it keeps in flight. */
  concurrency: number;
  /** Tasks that it has in hand, and those of them that are stuck. */
  held: number[];
  stuck: number[];
}

/** Without a task, it cancels the one with that id. */
export type Request = [id: number, task?: Task];
/** A string says why the task could not be run. */
export type Reply = [id: number, result: object | string];

export function pack(items: unknown[]): string {
  return deflateRawSync(JSON.stringify(items), { level: 1 }).toString('base64');
}

export function unpack(data: unknown): unknown[] {
  const json = inflateRawSync(Buffer.from(data as string, 'base64'), { maxOutputLength: MAX_UNPACKED_BYTES });
  const items: unknown = JSON.parse(json.toString());
  if (!Array.isArray(items)) throw new TypeError('a job does not hold a list');
  return items;
}

/** How to turn the values of a result that JSON lacks. Both directions visit the same places. */
interface Codec {
  bytes(value: never): unknown;
  amount(value: never): unknown;
}

function convert(result: TaskResult, { bytes, amount }: Codec): object {
  const { lines, entries, usage, blocks } = result;
  const toBytes = (value: unknown): unknown => (value === undefined ? undefined : bytes(value as never));
  const toAmount = (value: Amount): unknown => amount(value as never);
  const toUsage = (sum: Usage): object => ({
    ...sum,
    bytes: toAmount(sum.bytes),
    apparentBytes: toAmount(sum.apparentBytes),
  });
  return {
    ...result,
    lines: toBytes(lines),
    blocks: blocks?.map((block) => ({ ...block, names: toBytes(block.names), attributes: toBytes(block.attributes) })),
    entries: entries && {
      ...entries,
      names: toBytes(entries.names),
      kinds: toBytes(entries.kinds),
      stats: toBytes(entries.stats),
    },
    usage: usage && {
      files: usage.files,
      bytes: usage.bytes.map(toAmount),
      apparentBytes: usage.apparentBytes.map(toAmount),
      latest: usage.latest?.map(toAmount),
      groups: usage.groups.map(([grouping, key, sum]) => [grouping, key, toUsage(sum)]),
    },
  };
}

export function encodeResult(result: TaskResult): object {
  return convert(result, {
    // A character for each byte compresses better than base64.
    bytes: (value: Uint8Array) => asBuffer(value).toString('latin1'),
    amount: (value: Amount) => (typeof value === 'bigint' ? String(value) : value),
  });
}

export function decodeResult(encoded: object): TaskResult {
  return convert(encoded as TaskResult, {
    bytes: (value: string) => Buffer.from(value, 'latin1'),
    amount: (value: string | number) => (typeof value === 'string' ? BigInt(value) : value),
  }) as TaskResult;
}
