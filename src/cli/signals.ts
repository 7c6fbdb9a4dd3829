/** What happens on Ctrl-C and its like. Until something is registered here, the process just dies. */

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

const cleanUps = new Set<() => void>();
let interruption: AbortController | undefined;
let isListening = false;

function onSignal(signal: NodeJS.Signals): void {
  if (interruption && !interruption.signal.aborted && signal !== 'SIGHUP')
    return interruption.abort(new Error('interrupted'));
  for (const each of SIGNALS) process.off(each, onSignal);
  try {
    for (const cleanUp of cleanUps) cleanUp();
  } finally {
    process.kill(process.pid, signal);
  }
}

function listen(): void {
  if (!isListening) for (const signal of SIGNALS) process.on(signal, onSignal);
  isListening = true;
}

/** Runs before a signal ends the process. */
export function beforeDying(cleanUp: () => void): void {
  cleanUps.add(cleanUp);
  listen();
}

/** While `work` runs, the first signal aborts it and leaves the process alive. */
export async function interruptibly<Result>(work: (signal: AbortSignal) => Promise<Result>): Promise<Result> {
  interruption = new AbortController();
  listen();
  try {
    return await work(interruption.signal);
  } finally {
    interruption = undefined;
  }
}
