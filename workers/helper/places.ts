import { Gate } from './gate.js';

/** The places that one task holds under the caps on calls in flight. */
export class Places {
  held = 0;
  readonly #gates: Gate[];
  readonly #reserve: number;

  /** The first gate is the walk's own. So many of its places are only for the directory that the caller waits for. */
  constructor(gates: Gate[], reserve: number) {
    this.#gates = gates;
    this.#reserve = reserve;
  }

  get areWanted(): boolean {
    return this.#gates.some((gate) => gate.hasWaiters);
  }

  /** The reserve has been drawn on. */
  get areScarce(): boolean {
    return this.#gates[0].free < this.#reserve;
  }

  /** Waits for a first place. Gives false if the caller was cancelled first. */
  async takeFirst(caller: { cancelled: boolean }, isUrgent: boolean): Promise<boolean> {
    for (const [at, gate] of this.#gates.entries()) {
      const reserve = at > 0 || isUrgent ? 0 : this.#reserve;
      if (gate.tryEnter(reserve) || (await gate.enter(caller, reserve))) continue;
      this.#leave(at);
      return false;
    }
    this.held++;
    return true;
  }

  /** Takes a further place, if one is free and nobody waits for it. */
  tryTake(): boolean {
    const gates = this.#gates;
    for (let at = 0; at < gates.length; at++) {
      if (!gates[at].hasWaiters && gates[at].tryEnter(at > 0 ? 0 : this.#reserve)) continue;
      this.#leave(at);
      return false;
    }
    this.held++;
    return true;
  }

  #leave(gateCount: number): void {
    for (let at = 0; at < gateCount; at++) this.#gates[at].leave();
  }

  giveBack(count = this.held): void {
    for (let left = count; left > 0; left--) this.#leave(this.#gates.length);
    this.held -= count;
  }
}
