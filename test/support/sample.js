import { grid, range } from './trees.js';

/**
 * The tree of the fixtures 0.1.0*.index, which that release wrote for the root /srv/sample with `--exclude skip`, and
 * with `--no-stat` or `--follow-symlinks`. It needs several blocks, and one directory spans two.
 */
export const SAMPLE = [
  ...grid(5, 2),
  ...range(2500, (at) => `wide/${at}`),
  'a/caf\udce9 = 5000',
  'a/line\nbreak',
  'a/skip/hidden',
  'link -> a',
  'broken -> gone',
  'empty/',
  'pipe |',
];
