import { createRequire } from 'node:module';

export const BUNDLER_ADVICE = 'In a bundle, mark widewalk as external, and with it koffi and piscina.';

/** Loads a package at its first use, so that a short walk pays only for what it needs. */
export function load<Module>(name: string): Module {
  try {
    return createRequire(import.meta.url)(name) as Module;
  } catch (cause) {
    const [summary] = (cause as Error).message.split('\n');
    throw new Error(`widewalk cannot load ${name} (${summary}). ${BUNDLER_ADVICE}`, { cause });
  }
}
