/**
 * The first contender is ours. Those in `after` run once beforehand, for the files that they write. Without a `tree`,
 * a benchmark runs on the real tree, or on the directory `below` it.
 */
export const RACES = {
  'near-walk': {
    title: 'Walk 1,000,000 files at 0.3 ms a round trip',
    tree: 'hashed',
    latency: 0.3,
    entrants: ['walk', 'list', 'fdir128', 'fd64', 'walkrs32', 'chain', 'fdir', 'osWalk'],
    runsTimes: 0.6,
    maxRuns: { fdir: 1, osWalk: 1 },
  },
  'near-fifty': {
    title: 'Walk 8,192 directories of 50 files at 0.3 ms a round trip',
    tree: 'fifty',
    latency: 0.3,
    entrants: ['walk', 'fdir128', 'walkrs32', 'chain', 'fdir'],
  },
  'near-real': {
    title: 'Walk a real tree at 0.3 ms a round trip',
    below: 'lib',
    latency: 0.3,
    entrants: ['walk', 'fdir128', 'walkrs32', 'chain', 'fdir'],
  },
  'near-du': {
    title: 'Sum 1,000,000 files at 0.3 ms a round trip',
    tree: 'hashed',
    latency: 0.3,
    entrants: ['du', 'gdu', 'statChain'],
    runsTimes: 0.6,
  },
  'walk-flat': {
    title: 'Walk 1,000,000 files in one directory',
    tree: 'flat',
    entrants: ['walk', 'fdir', 'walkrs', 'osWalk', 'floor'],
  },
  'walk-hashed': {
    title: 'Walk 1,000,000 files under hash prefixes',
    tree: 'hashed',
    entrants: ['walk', 'fdir', 'walkrs', 'osWalk', 'loop', 'floor'],
  },
  'walk-real': {
    title: 'Walk a real tree',
    entrants: ['walk', 'fdir', 'walkrs', 'osWalk', 'loop', 'floor'],
    runsTimes: 2,
  },
  'walk-small': { title: 'Import, and walk 100 files', tree: 'small', entrants: ['walk', 'fdir'], runsTimes: 6 },
  'list-flat': {
    title: 'List 1,000,000 files in one directory',
    tree: 'flat',
    entrants: ['list', 'bfs', 'find', 'fd'],
  },
  'list-hashed': {
    title: 'List 1,000,000 files under hash prefixes',
    tree: 'hashed',
    entrants: ['list', 'listTimed', 'bfs', 'find', 'fd'],
  },
  perm: { title: 'Filter 1,000,000 files by mode and by size', tree: 'hashed', entrants: ['perm', 'minSize'] },
  'top-ten': { title: 'Find the ten newest of 1,000,000 files', tree: 'hashed', entrants: ['topTen', 'findTopTen'] },
  'du-flat': { title: 'Sum 1,000,000 files in one directory', tree: 'flat', entrants: ['du', 'gnuDu', 'gdu'] },
  'du-hashed': { title: 'Sum 1,000,000 files under hash prefixes', tree: 'hashed', entrants: ['du', 'gnuDu', 'gdu'] },
  'du-all': { title: 'Size each of 1,000,000 files', tree: 'hashed', entrants: ['duAll', 'gnuDuAll'] },
  inventory: {
    title: 'Write an inventory of 1,000,000 files',
    tree: 'hashed',
    entrants: ['csv', 'json', 'parquet', 'printf'],
  },
  'index-write': { title: 'Write an index of 1,000,000 files', tree: 'hashed', entrants: ['index', 'du', 'ducIndex'] },
  'index-refresh': { title: 'Refresh an index of names', tree: 'hashed', entrants: ['refresh', 'updatedb'] },
  'index-du': {
    title: 'Sum from an index',
    tree: 'hashed',
    after: ['index', 'ducIndex'],
    entrants: ['duFrom', 'gnuDu', 'ducLs'],
  },
  'index-glob': {
    title: 'Glob **/*a7 from an index',
    tree: 'hashed',
    after: ['index', 'updatedb'],
    entrants: ['globFrom', 'tinyglobby', 'plocate'],
  },
  'index-diff': {
    title: 'Compare two indexes',
    tree: 'hashed',
    after: ['index', 'secondIndex'],
    entrants: ['diff', 'duBoth'],
  },
  html: { title: 'Report, with and without the page', tree: 'hashed', entrants: ['report', 'html'] },
  glob: {
    title: 'Glob **/*a7 under hash prefixes',
    tree: 'hashed',
    entrants: ['glob', 'tinyglobby', 'fastGlob', 'nodeGlob'],
  },
  slowfs: {
    title: 'Walk 4,161 directories at 5 ms a round trip',
    tree: 'grid',
    latency: 5,
    entrants: ['walk', 'fdir', 'fdir128', 'fd64', 'walkrs32', 'chain', 'osWalk'],
    // They take long, and hardly vary.
    maxRuns: { fdir: 1, osWalk: 1 },
  },
};
