import type { Outbox } from './channel.js';
import type { Report, Request } from './wire.js';

/** A server has this many tasks for each of its calls in flight, and never waits for the next job. */
const TASKS_PER_CALL = 2;
const MIN_TASKS = 8;
const MAX_TASKS = 4096;
const SILENT_MS = 6000;

/** One server, as a walk sees it. */
export interface Peer {
  session: string;
  outbox: Outbox<Request>;
  capacity: number;
  load: number;
  beat: number;
  heardAt: number;
  stuck: number[];
}

/** The servers that work for one walk. Times are those of the walk's own clock, so the hosts' clocks need not agree. */
export class Roster {
  readonly peers = new Map<string, Peer>();
  /** By session. */
  readonly refusals = new Map<string, string>();
  /** The last beat of each server that fell silent. */
  readonly #silent = new Map<string, number>();
  readonly #openOutbox: (session: string) => Outbox<Request>;

  constructor(openOutbox: (session: string) => Outbox<Request>) {
    this.#openOutbox = openOutbox;
  }

  get capacity(): number {
    return [...this.peers.values()].reduce((sum, peer) => sum + peer.capacity, 0);
  }

  leastLoaded(): Peer | undefined {
    let best: Peer | undefined;
    for (const peer of this.peers.values())
      if (!best || peer.load / peer.capacity < best.load / best.capacity) best = peer;
    return best;
  }

  /** Gives the peer if the report is news. */
  hear(session: string, report: Report, now: number): Peer | undefined {
    if (report.refusal !== undefined) {
      this.refusals.set(session, `${report.host} refused: ${report.refusal}`);
      return undefined;
    }
    let peer = this.peers.get(session);
    if (report.beat === (peer?.beat ?? this.#silent.get(session))) return undefined;
    if (!peer) {
      const capacity = Math.min(Math.max(report.concurrency * TASKS_PER_CALL, MIN_TASKS), MAX_TASKS);
      peer = { session, outbox: this.#openOutbox(session), capacity, load: 0, beat: 0, heardAt: now, stuck: [] };
      this.peers.set(session, peer);
    }
    return Object.assign(peer, { beat: report.beat, heardAt: now, stuck: report.stuck });
  }

  /** Takes out the servers that have fallen silent, or have left and so taken their report away. */
  removeLost(present: Set<string>, now: number): Peer[] {
    const isLost = ({ session, heardAt }: Peer): boolean =>
      !present.has(session) || this.refusals.has(session) || now - heardAt > SILENT_MS;
    const lost = [...this.peers.values()].filter(isLost);
    for (const { session, beat } of lost) {
      this.peers.delete(session);
      this.#silent.set(session, beat);
    }
    return lost;
  }
}
