/** The first contender is ours. */
export const RACES = {
  'walk-flat': {
    title: 'Walk 1,000,000 files in one directory',
    tree: 'flat',
    entrants: ['walk', 'fdir', 'readdir', 'osWalk', 'floor'],
  },
  'walk-hashed': {
    title: 'Walk 1,000,000 files under hash prefixes',
    tree: 'hashed',
    entrants: ['walk', 'fdir', 'readdir', 'osWalk', 'floor'],
  },
  'walk-real': { title: 'Walk a real tree', entrants: ['walk', 'fdir', 'readdir', 'osWalk', 'floor'], runsTimes: 2 },
  'walk-small': { title: 'Import, and walk 100 files', tree: 'small', entrants: ['walk', 'fdir'], runsTimes: 6 },
  'list-flat': {
    title: 'List 1,000,000 files in one directory',
    tree: 'flat',
    entrants: ['list', 'bfs', 'find', 'fd'],
  },
  'list-hashed': {
    title: 'List 1,000,000 files under hash prefixes',
    tree: 'hashed',
    entrants: ['list', 'bfs', 'find', 'fd'],
  },
  'du-flat': { title: 'Sum 1,000,000 files in one directory', tree: 'flat', entrants: ['du', 'gnuDu', 'gdu'] },
  'du-hashed': { title: 'Sum 1,000,000 files under hash prefixes', tree: 'hashed', entrants: ['du', 'gnuDu', 'gdu'] },
  glob: {
    title: 'Glob **/*a7 under hash prefixes',
    tree: 'hashed',
    entrants: ['glob', 'tinyglobby', 'fastGlob', 'nodeGlob'],
  },
  slowfs: {
    title: 'Walk 4,161 directories at 5 ms a round trip',
    tree: 'grid',
    latency: 5,
    entrants: ['walk', 'fdir', 'fdir128', 'fd64', 'osWalk'],
    // They take long, and hardly vary.
    maxRuns: { fdir: 2, osWalk: 1 },
  },
};
