const onNfs = (title, settings) => ({ title, latency: 0.3, version: '4.1', ...settings });
const fromIndex = (title, entrants, after = []) => ({ title, tree: 'hashed', entrants, after: ['index', ...after] });

/**
 * The first contender is ours. Those in `after` run once beforehand, for the files that they write. Without a `tree`,
 * a benchmark runs on the real tree, or on the directory `below` it.
 */
export const RACES = {
  'near-walk': onNfs('Walk 1,000,000 files at 0.3 ms a round trip', {
    tree: 'hashed',
    entrants: ['walkDirect', 'walk', 'fdir128', 'fd64', 'walkrs32', 'fdir', 'osWalk', 'chain'],
    runsTimes: 0.6,
    maxRuns: { fdir: 1, osWalk: 1 },
  }),
  'near-walk-v3': onNfs('Walk 1,000,000 files at 0.3 ms a round trip, on NFSv3', {
    tree: 'hashed',
    version: '3',
    entrants: ['walkDirect', 'walk', 'fdir128'],
    runsTimes: 0.6,
  }),
  'near-fifty': onNfs('Walk 8,192 directories of 50 files at 0.3 ms a round trip', {
    tree: 'fifty',
    entrants: ['walkDirect', 'walk', 'fdir128', 'walkrs32', 'fdir', 'chain'],
  }),
  'near-real': onNfs('Walk a real tree at 0.3 ms a round trip', {
    below: 'lib',
    entrants: ['walkDirect', 'walk', 'fdir128', 'walkrs32', 'fdir', 'chain'],
  }),
  'near-flat': onNfs('Walk one directory of 1,000,000 files at 0.3 ms a round trip', {
    tree: 'flat',
    entrants: ['walkDirect', 'walk', 'fdir128'],
    runsTimes: 0.6,
  }),
  'near-du': onNfs('Sum 1,000,000 files at 0.3 ms a round trip', {
    tree: 'hashed',
    entrants: ['duDirect', 'du', 'gdu', 'loop4'],
    runsTimes: 0.6,
  }),
  'near-du-v3': onNfs('Sum 1,000,000 files at 0.3 ms a round trip, on NFSv3', {
    tree: 'hashed',
    version: '3',
    entrants: ['duDirect', 'loop3'],
  }),
  'far-walk': onNfs('Walk 4,161 directories at 5 ms a round trip', {
    tree: 'grid',
    latency: 5,
    entrants: ['walkDirect', 'walkDirect8', 'walk', 'fdir128', 'fd64', 'walkrs32', 'fdir', 'osWalk'],
    // They take long, and hardly vary.
    maxRuns: { fdir: 1, osWalk: 1 },
  }),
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
  'du-operands': { title: 'Size 160,000 files from a list', tree: 'hashed', entrants: ['duList', 'gnuDuList'] },
  inventory: {
    title: 'Write an inventory of 1,000,000 files',
    tree: 'hashed',
    entrants: ['csv', 'json', 'parquet', 'printf'],
  },
  'index-write': {
    title: 'Write an index of 1,000,000 files',
    tree: 'hashed',
    entrants: ['index', 'du', 'ducIndex'],
  },
  'index-du': fromIndex('Sum the first level from an index', ['levelsFrom', 'gnuDuLevels']),
  'index-sum': fromIndex('Sum the whole tree from an index', ['duFrom', 'ducSum'], ['ducIndex']),
  'index-name': fromIndex('Search an index by name', ['nameFrom', 'nameLoop', 'locateName'], ['updatedb']),
  'index-size': fromIndex('Search an index by size', ['sizeFrom', 'sizeLoop']),
  'index-report': fromIndex('Report from an index', ['reportFrom', 'sumLoop']),
  'index-glob': fromIndex('Glob **/*a7 from an index', ['globFrom', 'tinyglobby', 'locateGlob'], ['updatedb']),
  'index-names': { title: 'Write an index of names', tree: 'hashed', entrants: ['namesIndex', 'updatedb'] },
  'index-refresh': { title: 'Refresh an index of names', tree: 'hashed', entrants: ['refresh', 'updatedbAgain'] },
  html: { title: 'Report, with and without the page', tree: 'hashed', entrants: ['report', 'html'] },
  glob: {
    title: 'Glob **/*a7 under hash prefixes',
    tree: 'hashed',
    entrants: ['glob', 'tinyglobby', 'fastGlob', 'nodeGlob'],
  },
};
