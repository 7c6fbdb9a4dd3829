import { SIZE_PREFIXES } from './values.js';

/** GNU du's ways to write an amount. It always rounds up. */
export type Unit = (amount: bigint) => string;

const MAX_SIZE = 2n ** 64n - 1n;

function divideUp(amount: bigint, divisor: bigint): bigint {
  return (amount + divisor - 1n) / divisor;
}

function letterOf(power: number, radix: bigint): string {
  return power === 1 && radix === 1000n ? 'k' : SIZE_PREFIXES[power - 1];
}

export function inBlocks(size: bigint, suffix = ''): Unit {
  return (amount) => `${divideUp(amount, size)}${suffix}`;
}

/** `-h` and `--si`: one decimal below 10, and none above. */
export function scaled(radix: bigint): Unit {
  return (amount) => {
    if (amount < radix) return String(amount);
    for (let power = 1, unit = radix; ; power++, unit *= radix) {
      const tenths = divideUp(amount * 10n, unit);
      if (tenths < 100n) return `${tenths / 10n}.${tenths % 10n}${letterOf(power, radix)}`;
      const whole = divideUp(amount, unit);
      if (whole < radix || power === SIZE_PREFIXES.length) return `${whole}${letterOf(power, radix)}`;
    }
  };
}

/** As strtoul reads it: octal after a 0, and hex after 0x. */
export function parseGnuNumber(text: string): bigint {
  if (!/^(0[0-7]*|0x[\da-f]+|[1-9]\d*)$/i.test(text))
    throw new RangeError('expected a whole number, which is octal if it begins with 0');
  return BigInt(text.replace(/^0(?=\d)/, '0o'));
}

/** A size in GNU's form: `10`, `10K`, `10KiB`, `10KB`, or a unit alone. Then `suffix` is how it is printed. */
export function parseGnuSize(text: string): { size: bigint; suffix: string } {
  const match = /^(0[xX][\da-fA-F]+|\d*)(?:([KMGTPEZY])(iB|B)?)?$/.exec(
    text.replace(/[kmgt]/, (letter) => letter.toUpperCase()),
  );
  if (!match || text === '') throw new RangeError('expected a size such as 512, 4K, M or 1MB');
  const [, count, letter, ending = ''] = match;
  const radix = ending === 'B' ? 1000n : 1024n;
  const power = letter ? SIZE_PREFIXES.indexOf(letter) + 1 : 0;
  const size = parseGnuNumber(count || '1') * radix ** BigInt(power);
  if (size > MAX_SIZE) throw new RangeError('it is too large');
  return { size, suffix: count ? '' : letterOf(power, radix) + ending };
}

export interface BlockSize {
  unit: Unit;
  isScaled: boolean;
}

export function parseBlockSize(text: string): BlockSize {
  // A leading quote asks for the locale's grouping of digits, and the C locale has none.
  const bare = text.replace(/^'/, '');
  if (bare === 'human-readable' || bare === 'si')
    return { unit: scaled(bare === 'si' ? 1000n : 1024n), isScaled: true };
  const { size, suffix } = parseGnuSize(bare);
  if (size === 0n) throw new RangeError('a block size must be above 0');
  return { unit: inBlocks(size, suffix), isScaled: false };
}

export function defaultBlockSize(): BlockSize {
  const { DU_BLOCK_SIZE, BLOCK_SIZE, BLOCKSIZE, POSIXLY_CORRECT } = process.env;
  try {
    return parseBlockSize(DU_BLOCK_SIZE ?? BLOCK_SIZE ?? BLOCKSIZE ?? '');
  } catch {
    // GNU du passes over a value that it cannot read, too.
    return parseBlockSize(POSIXLY_CORRECT === undefined ? '1024' : '512');
  }
}
