import type PQueue from 'p-queue';

/** A rate is kept within each such part of a second, so that the server sees no bursts. */
const PARTS_OF_A_SECOND = 20;

/** The queue that keeps tasks to a rate, if one is given. */
export async function createThrottle(perSecond?: number): Promise<PQueue> {
  const { default: Queue } = await import('p-queue');
  if (perSecond === undefined) return new Queue();
  const intervalCap = Math.max(1, Math.floor(perSecond / PARTS_OF_A_SECOND));
  return new Queue({
    intervalCap,
    interval: Math.ceil((intervalCap * 1000) / perSecond),
    strict: true,
  });
}
