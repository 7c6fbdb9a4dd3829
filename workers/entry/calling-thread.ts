/** What the calling thread takes from the workers' code: it checks plans, and does short walks itself. */
export { BlockingWalk, collectRows, systemCalls } from '../compose.js';
export { expandBraces } from '../engine/patterns/braces.js';
export { isNegated, namesIn, parsePattern } from '../engine/patterns/parse.js';
export { leadingNames, Wildcard } from '../engine/patterns/wildcard.js';
export { showsStats } from '../engine/rules/policy.js';
export { Rules } from '../engine/rules/rules.js';
export { fromDu, fromRsync } from '../engine/patterns/spanning.js';
