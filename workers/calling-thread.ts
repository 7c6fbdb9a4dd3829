/** What the calling thread takes from the workers' code: it checks plans, and does short walks itself. */
export { BlockingWalk, getdentsKernel } from './compose.js';
export { expandBraces } from './patterns/braces.js';
export { isNegated, namesIn, parsePattern } from './patterns/parse.js';
export { leadingNames, Wildcard } from './patterns/wildcard.js';
export { Rules } from './rules/rules.js';
export { fromDu, fromRsync } from './patterns/spanning.js';
