/** What the calling thread takes from the workers' code: it checks plans, and does short walks itself. */
export { descend } from './descent/descent.js';
export { Rules } from './rules/rules.js';
export { directDriver } from './kernel/direct.js';
export { isNegated } from './patterns/parse.js';
