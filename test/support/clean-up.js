/** Removing large trees waits for the disk, so each test file removes its own while other files run. */
import { afterAll } from 'vitest';
import { run } from './run.js';
import { directories } from './trees.js';

// What an ordinary user cannot remove yet goes with the scratch directory.
afterAll(() => run(['xargs', '-0r', 'rm', '-rf'], { input: directories.join('\0') }));
