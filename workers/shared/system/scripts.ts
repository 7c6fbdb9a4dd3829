import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { BUNDLER_ADVICE } from './load.js';

/** The path of a script that runs on a thread or in a process of its own. The build puts all files in one folder. */
export function scriptPath(name: string): string {
  // A CommonJS bundle has no import.meta.url.
  const path = import.meta.url ? fileURLToPath(new URL(name, import.meta.url)) : name;
  if (!existsSync(path)) throw new Error(`widewalk cannot find its script ${path}. ${BUNDLER_ADVICE}`);
  return path;
}

/** The flags that a thread or process of ours needs to find its packages: none, except under Yarn's Plug'n'Play. */
export function loaderFlags(): string[] {
  return process.versions.pnp ? ['--require', createRequire(import.meta.url).resolve('pnpapi')] : [];
}
