// library.js NAME ROOT [--print]: one library does one piece of work. It prints the paths, or else only their number.
const [name, root, print] = process.argv.slice(2);
const PATTERN = '**/*a7';
const widewalk = () => import('../../dist/index.js');
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

let count = 0;
const paths = [];

function take(items, toPath = (item) => item) {
  count += items.length;
  if (print) for (const item of items) paths.push(toPath(item));
}

/** A slow consumer, which once stops for seconds. */
const stall = (batches) => pause(batches === 30 ? 3000 : 2);

async function scan(options, afterBatch) {
  let batches = 0;
  for await (const batch of (await widewalk()).scan(root, options)) {
    take(batch, ({ path }) => path);
    if (afterBatch) await afterBatch(++batches);
  }
}

const PROGRAMS = {
  async walk() {
    for await (const [directory, dirnames, filenames] of (await widewalk()).walk(root)) {
      take(dirnames, (each) => `${directory}/${each}`);
      take(filenames, (each) => `${directory}/${each}`);
    }
  },
  statScan: () => scan({ stat: true }),
  stalledScan: () => scan({}, stall),
  stalledStatScan: () => scan({ stat: true }, stall),
  async globStream() {
    for await (const path of (await widewalk()).globStream('**', { cwd: root, onlyFiles: false }))
      take([path], () => `${root}/${path}`);
  },
  async glob() {
    take(await (await widewalk()).glob(PATTERN, { cwd: root }));
  },
  async globFrom() {
    take(await (await widewalk()).glob(PATTERN, { cwd: root, from: process.env.INDEX }));
  },
  async walkrs() {
    const { walk } = await import(process.env.WALKRS);
    const threads = Number(process.env.THREADS) || undefined;
    for await (const batch of walk({ paths: [root], includeHidden: true, threads })) take(batch, ({ path }) => path);
  },
  async fdir() {
    const { fdir } = await import('fdir');
    const [, ...below] = await new fdir().withBasePath().withDirs().crawl(root).withPromise();
    take(below, (path) => path.replace(/\/$/, ''));
  },
  async tinyglobby() {
    const { glob } = await import('tinyglobby');
    take(await glob(PATTERN, { cwd: root, expandDirectories: false }));
  },
  async 'fast-glob'() {
    take(await (await import('fast-glob')).default(PATTERN, { cwd: root }));
  },
  async 'node-glob'() {
    take(await (await import('glob')).glob(PATTERN, { cwd: root, nodir: true }));
  },
};

await PROGRAMS[name]();
console.log(print ? paths.join('\n') : count);
