/** Time that an application's fake timers do not reach: under those, a walk would wait for ever. */

export const DAY_MS = 86_400_000;

type Scheduler = typeof import('node:timers/promises').scheduler;

/** A monotonic clock, in ms. */
export function now(): number {
  return process.uptime() * 1000;
}

function scheduler(): Scheduler {
  return process.getBuiltinModule('node:timers/promises').scheduler;
}

export function turnOfTheLoop(): Promise<void> {
  return scheduler().yield();
}

export function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  // node:test replaces the method on the object, and leaves its class alone.
  const { wait = scheduler().wait } = Object.getPrototypeOf(scheduler()) as Partial<Scheduler>;
  return wait.call(scheduler(), milliseconds, { signal });
}

/** Runs `action` when the code that is running now has ended. */
export function soon(action: () => void): void {
  void Promise.resolve().then(action);
}
