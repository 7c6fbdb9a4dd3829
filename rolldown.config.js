import { readFileSync } from 'node:fs';

/**
 * Joins the modules that tsc wrote to build/ into the few files of dist/. Loading sixty modules takes longer than a
 * small walk, and every worker thread and helper would pay that again. Dependencies stay outside.
 */
const external = (id) => !id.startsWith('.') && !id.startsWith('/') && !id.startsWith('build/');

const BUILTIN_IMPORT = /^import (?:(\w+), )?(\{.*\}) from ("node:\w+");$/gm;

/** Importing a built-in module runs all its lazy getters, which load further ones that a walk never uses. */
const lazyBuiltins = {
  name: 'lazy-builtins',
  renderChunk: (code) =>
    code.replace(BUILTIN_IMPORT, (_, whole, names, id) => {
      const targets = [whole, names.replaceAll(' as ', ': ')].filter(Boolean);
      return targets.map((target) => `const ${target} = process.getBuiltinModule(${id});`).join('\n');
    }),
};

/** The rest of the page, which `report --html` puts together. */
const pageAssets = {
  name: 'page-assets',
  generateBundle() {
    for (const kind of ['css', 'html'])
      this.emitFile({
        type: 'asset',
        fileName: `widewalk-page.${kind}`,
        source: readFileSync(`src/page/page.${kind}`),
      });
  },
};

export default [
  {
    input: 'src/page/main.ts',
    plugins: [pageAssets],
    output: {
      dir: 'dist',
      entryFileNames: 'widewalk-page.js',
      format: 'iife',
      minify: true,
      postBanner: `/* Includes d3-hierarchy.\n${readFileSync('node_modules/d3-hierarchy/LICENSE')}*/`,
    },
  },
  {
    input: { index: 'build/src/index.js', cluster: 'build/src/cluster/index.js' },
    external,
    plugins: [lazyBuiltins],
    platform: 'node',
    output: { dir: 'dist', format: 'esm', comments: false, chunkFileNames: '[name]-[hash].js' },
  },
  // These start a process or a thread. As CommonJS, they do so without starting the loader for ES modules.
  // A static import of a package's default export would get the whole module there, so the source uses load() or import().
  ...Object.entries({
    cli: 'build/src/cli/main.js',
    'widewalk-helper': 'build/workers/entry/helper-process.js',
    'widewalk-helper-thread': 'build/workers/entry/helper-thread.js',
    'widewalk-parquet': 'build/workers/entry/parquet-thread.js',
    'widewalk-index': 'build/workers/entry/index-code.js',
    'widewalk-nfs': 'build/workers/sources/nfs/nfs-lister.js',
    'widewalk-worker': 'build/workers/entry/pool-thread.js',
  }).map(([name, input]) => ({
    input: { [name]: input },
    external,
    platform: 'node',
    output: {
      dir: 'dist',
      format: 'cjs',
      comments: false,
      exports: 'named',
      entryFileNames: '[name].cjs',
      chunkFileNames: '[name]-[hash].cjs',
    },
  })),
];
