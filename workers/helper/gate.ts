const FREE = 0;
const WAITING = 1;
/** A waiter looks again after so long, in case the one that was woken in its place has left. */
const RECHECK_MS = 50;

type WaitAsync = (cells: Int32Array, index: number, value: number, timeout: number) => { value: unknown };

/** A counting semaphore that the threads of a process share. */
export class Gate {
  static cells(size: number): Int32Array {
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

  /** `reserve` places are left for others. */
  tryEnter(reserve = 0): boolean {
    for (let free; (free = Atomics.load(this.cells, FREE)) > reserve;) {
      if (Atomics.compareExchange(this.cells, FREE, free, free - 1) === free) return true;
    }
    return false;
  }

  /** Gives false if the caller was cancelled first. */
  async enter(caller: { cancelled: boolean }, reserve = 0): Promise<boolean> {
    Atomics.add(this.cells, WAITING, 1);
    try {
      while (!caller.cancelled) {
        if (this.tryEnter(reserve)) return true;
        await (Atomics as unknown as { waitAsync: WaitAsync }).waitAsync(
          this.cells,
          FREE,
          Math.min(this.free, reserve),
          RECHECK_MS,
        ).value;
      }
      return false;
    } finally {
      Atomics.sub(this.cells, WAITING, 1);
    }
  }

  leave(): void {
    Atomics.add(this.cells, FREE, 1);
    if (this.hasWaiters) Atomics.notify(this.cells, FREE, 1);
  }
}
