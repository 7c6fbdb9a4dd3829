/** What the calling thread takes from the workers' code: it checks plans, and does short walks itself. */
export { BlockingWalk, getdentsKernel } from './compose.js';
export { isNegated } from './patterns/parse.js';
export { Rules } from './rules/rules.js';
