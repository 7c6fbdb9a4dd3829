/** What hosts say to each other. It is all JSON, so that nothing from Redis is ever deserialised into more than data. */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { asBuffer } from '../../workers/shared/names/paths.js';
import type { Plan } from '../../workers/shared/protocol/plan.js';
import type { Task, TaskResult, VisitJob } from '../../workers/shared/protocol/task.js';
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

/** `Value` with other types in the places of the two that JSON lacks. */
type With<Value, Bytes, Big> = Value extends Uint8Array
  ? Bytes
  : Value extends bigint
    ? Big
    : Value extends object
      ? { [Key in keyof Value]: With<Value[Key], Bytes, Big> }
      : Value;

/**
 * Serves both directions. Every field is carried over by a spread, so none can be dropped, and the compiler refuses a
 * field of bytes or bigints that is not converted.
 */
function convert<FromBytes, FromBig, ToBytes, ToBig>(
  result: With<TaskResult, FromBytes, FromBig>,
  bytes: (value: FromBytes) => ToBytes,
  big: (value: FromBig) => ToBig,
): With<TaskResult, ToBytes, ToBig> {
  const { lines, entries, usage, blocks, leftovers } = result;
  const optional = (value: FromBytes | undefined): ToBytes | undefined =>
    value === undefined ? undefined : bytes(value);
  const amount = (value: number | FromBig): number | ToBig => (typeof value === 'number' ? value : big(value));
  const visit = (job: With<VisitJob, FromBytes, FromBig>): With<VisitJob, ToBytes, ToBig> =>
    job.kind === 'examine' ? { ...job, records: bytes(job.records) } : job;
  return {
    ...result,
    lines: optional(lines),
    leftovers: leftovers.map((job) => (job.kind === 'await' ? { ...job, fallback: visit(job.fallback) } : visit(job))),
    blocks: blocks?.map((block) => ({ ...block, names: bytes(block.names), attributes: bytes(block.attributes) })),
    entries: entries && {
      ...entries,
      names: bytes(entries.names),
      kinds: bytes(entries.kinds),
      stats: optional(entries.stats),
    },
    usage: usage && {
      ...usage,
      bytes: usage.bytes.map(amount),
      apparentBytes: usage.apparentBytes.map(amount),
      latest: usage.latest?.map(amount),
      groups: usage.groups.map(([grouping, key, sum]) => [
        grouping,
        key,
        { ...sum, bytes: big(sum.bytes), apparentBytes: big(sum.apparentBytes) },
      ]),
    },
  };
}

export function encodeResult(result: TaskResult): object {
  // A character for each byte compresses better than base64.
  return convert<Uint8Array, bigint, string, string>(result, (value) => asBuffer(value).toString('latin1'), String);
}

export function decodeResult(encoded: object): TaskResult {
  const result = encoded as With<TaskResult, string, string>;
  return convert<string, string, Uint8Array, bigint>(result, (value) => Buffer.from(value, 'latin1'), BigInt);
}
