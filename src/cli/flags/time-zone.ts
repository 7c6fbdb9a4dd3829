import { complain } from '../output/standard-streams.js';

/** Values of TZ that Node reads rightly, though Intl has no name for the zone: the system's, UTC, and whole hours. */
const UNNAMED = /^:?(|\/etc\/localtime|(.*\/)?(UTC|UCT|GMT0?|Universal|Zulu)|[A-Za-z]{3,}[+-]?\d\d?)$/;

let isChecked = false;

function isZone(name: string): boolean {
  try {
    const { timeZone } = new Intl.DateTimeFormat('en', { timeZone: name }).resolvedOptions();
    // Intl takes a name in either case, and the clock does not.
    return timeZone === name || timeZone.toLowerCase() !== name.toLowerCase();
  } catch {
    return false;
  }
}

/** Call it before a local time is read or printed. Node takes a zone that it does not understand for UTC. */
export function checkTimeZone(): void {
  const { TZ = '' } = process.env;
  if (isChecked) return;
  isChecked = true;
  if (UNNAMED.test(TZ) || isZone(TZ.replace(/^:?(.*zoneinfo\/)?(posix\/)?/, ''))) return;
  complain(`warning: TZ='${TZ}' is not understood, so local times are in UTC; use a name such as Asia/Kolkata`);
}
