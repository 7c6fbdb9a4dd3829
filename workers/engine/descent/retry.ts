import { BACK_OFF_MS } from '../../shared/protocol/errno.js';
import { pause } from '../../shared/system/clock.js';

/** Calls `attempt` with the last outcome, after a growing pause, until `mayRecover` refuses or the retries run out. */
export async function retry<Outcome>(
  first: Outcome,
  mayRecover: (outcome: Outcome) => boolean,
  attempt: (last: Outcome) => Promise<Outcome>,
): Promise<Outcome> {
  let outcome = first;
  for (const milliseconds of BACK_OFF_MS) {
    if (!mayRecover(outcome)) break;
    await pause(milliseconds);
    outcome = await attempt(outcome);
  }
  return outcome;
}
