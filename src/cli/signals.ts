/** What happens on Ctrl-C and its like. Until something is registered here, the process just dies. */

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long clean-ups, and work that was interrupted, may take. On a dead mount they would never end. */
const CLEAN_UP_MS = 2000;
const WIND_DOWN_MS = 5000;

const cleanUps = new Set<() => unknown>();
let interruption: { controller: AbortController; deadline?: NodeJS.Timeout } | undefined;
let isListening = false;
let isDying = false;

function die(signal: NodeJS.Signals): void {
  isDying = true;
  for (const each of SIGNALS) process.off(each, onSignal);
  const kill = (): void => {
    process.kill(process.pid, signal);
    // The first process of a container is not ended by a signal that it does not handle.
    process.exit(128 + process.getBuiltinModule('node:os').constants.signals[signal]);
  };
  setTimeout(kill, CLEAN_UP_MS);
  void Promise.allSettled(Array.from(cleanUps, async (cleanUp) => cleanUp())).then(kill);
}

function onSignal(signal: NodeJS.Signals): void {
  if (!interruption || interruption.deadline || signal === 'SIGHUP') return die(signal);
  interruption.deadline = setTimeout(die, WIND_DOWN_MS, signal);
  interruption.controller.abort(new Error('interrupted'));
}

function listen(): void {
  if (!isListening) for (const signal of SIGNALS) process.on(signal, onSignal);
  isListening = true;
}

/** Runs before a signal ends the process. */
export function beforeDying(cleanUp: () => unknown): void {
  cleanUps.add(cleanUp);
  listen();
}

/** Never settles once a signal is ending the process, so that nothing is begun while the clean-ups run. */
export function unlessDying(): Promise<void> {
  return isDying ? new Promise(() => {}) : Promise.resolve();
}

/** While `work` runs, the first signal aborts it, and leaves the process alive if the work then ends soon. */
export async function interruptibly<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  interruption = { controller: new AbortController() };
  listen();
  try {
    return await work(interruption.controller.signal);
  } finally {
    clearTimeout(interruption.deadline);
    interruption = undefined;
  }
}
