import type { Permits } from '../engine/descent/visit.js';
import { Semaphore } from './semaphore.js';

/** A walk's cap on calls in flight. On a cluster's server, each permit also counts against the server's own cap. */
export class SharedPermits implements Permits {
  readonly #own: Semaphore;
  readonly #server?: Semaphore;
  readonly #reserve: number;

  /** `reserve` permits are only for the directory that the caller waits for. */
  constructor(own: Int32Array, server: Int32Array | undefined, reserve: number) {
    this.#own = new Semaphore(own);
    this.#server = server && new Semaphore(server);
    this.#reserve = reserve;
  }

  get areWanted(): boolean {
    return this.#own.hasWaiters || this.#server?.hasWaiters === true;
  }

  get hasReserve(): boolean {
    return this.#reserve > 0;
  }

  async take(givesUp: () => boolean, isUrgent: boolean): Promise<boolean> {
    if (!(await this.#own.acquire(givesUp, isUrgent ? 0 : this.#reserve))) return false;
    if (!this.#server || (await this.#server.acquire(givesUp))) return true;
    this.#own.release();
    return false;
  }

  tryTake(isOnly = false): boolean {
    if ((this.areWanted && !isOnly) || !this.#own.tryAcquire(this.#reserve)) return false;
    if (!this.#server || this.#server.tryAcquire()) return true;
    this.#own.release();
    return false;
  }

  giveBack(): void {
    this.#own.release();
    this.#server?.release();
  }
}
