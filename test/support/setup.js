import { execFile, execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

/** One scratch directory for the run, with a copy of the package and its plain dependencies that any user can read. */
export default function setup() {
  const scratch = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'widewalk-test-')));
  fs.chmodSync(scratch, 0o755);
  process.env.WIDEWALK_TEST_SCRATCH = scratch;
  // Node reads these certificates at every start, which the tests would pay thousands of times. Only npm needs them.
  process.env.WIDEWALK_TEST_CERTIFICATES = process.env.NODE_EXTRA_CA_CERTS ?? '';
  delete process.env.NODE_EXTRA_CA_CERTS;
  const { packages } = JSON.parse(fs.readFileSync('package-lock.json', 'utf8'));
  const dependencies = Object.keys(packages).filter(
    (path) => path !== '' && !packages[path].dev && !packages[path].devOptional && fs.existsSync(path),
  );
  for (const path of ['package.json', 'dist', 'test/support/views.js', ...dependencies]) {
    fs.cpSync(path, join(scratch, 'package', path), { recursive: true });
  }
  execFileSync('chmod', ['-R', 'a+rX', scratch]);
  return async () => {
    // Node's own rm stops at PATH_MAX. This takes long, and vitest needs its event loop to see the last worker end.
    if (process.getuid() !== 0) await promisify(execFile)('chmod', ['-R', 'u+rwX', scratch]);
    await promisify(execFile)('rm', ['-rf', scratch]);
  };
}
