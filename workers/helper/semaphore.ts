const FREE = 0;
const WAITING = 1;
/** A waiter looks again after this long, in case the one that was woken in its place has left. */
const RECHECK_MS = 50;

type WaitAsync = (cells: Int32Array, index: number, value: number, timeout: number) => { value: unknown };

/** A counting semaphore that the threads of a process share. */
export class Semaphore {
  static createCells(size: number): Int32Array {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    cells[FREE] = size;
    return cells;
  }

  constructor(readonly cells: Int32Array) {}

  get free(): number {
    return Atomics.load(this.cells, FREE);
  }

  get hasWaiters(): boolean {
    return Atomics.load(this.cells, WAITING) > 0;
  }

  /** Succeeds only if `reserve` units stay free for others. */
  tryAcquire(reserve = 0): boolean {
    for (let free; (free = Atomics.load(this.cells, FREE)) > reserve;) {
      if (Atomics.compareExchange(this.cells, FREE, free, free - 1) === free) return true;
    }
    return false;
  }

  /** Returns false if `givesUp` said so first. */
  async acquire(givesUp: () => boolean, reserve = 0): Promise<boolean> {
    const { waitAsync } = Atomics as unknown as { waitAsync: WaitAsync };
    Atomics.add(this.cells, WAITING, 1);
    try {
      while (!givesUp()) {
        if (this.tryAcquire(reserve)) return true;
        await waitAsync(this.cells, FREE, Math.min(this.free, reserve), RECHECK_MS).value;
      }
      return false;
    } finally {
      Atomics.sub(this.cells, WAITING, 1);
    }
  }

  release(): void {
    Atomics.add(this.cells, FREE, 1);
    if (this.hasWaiters) Atomics.notify(this.cells, FREE, 1);
  }
}
