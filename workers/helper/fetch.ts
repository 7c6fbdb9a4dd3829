import { holdsRecords } from '../kernel/batch.js';
import { AsyncGetdentsKernel } from '../kernel/getdents.js';
import { CLOSED, type Fetch } from '../kernel/kernel.js';
import { addressOf, idleLibc, type Libc } from '../kernel/koffi.js';
import { toBytes } from '../names/paths.js';
import { type Call, type Caller, Watchdog } from './watchdog.js';

const READ_BYTES = 32 * 1024;
/** The largest record has 4,120 bytes. */
const MIN_ROOM = 8192;
const PATH_BYTES = 4096;

const spares: AsyncFetch[] = [];

/** Who has a fetch, and its place under the cap. */
export interface FetchOwner {
  readonly patience: number;
  onReady(fetch: AsyncFetch): void;
}

/**
 * Opens a directory and reads it, from callback to callback. Between two calls the processor's caches are lost to other
 * threads, so every line that runs here costs several times what it does in the descent's loop.
 */
export class AsyncFetch implements Fetch, Call, Caller {
  readonly bytes = Buffer.allocUnsafeSlow(READ_BYTES + PATH_BYTES);
  readonly caller = this;
  fd = CLOSED;
  byteCount = 0;
  last: number | undefined;
  isReady = false;
  age = -1;
  owner: FetchOwner | undefined;
  readonly #address = addressOf(this.bytes);
  readonly #pathBytes = this.bytes.subarray(READ_BYTES);
  readonly #kernel: AsyncGetdentsKernel;
  readonly #watchdog: Watchdog;
  #libc!: Libc;
  #maxRecords = 0;
  /** What the call in flight is for. */
  #open = CLOSED;
  #isAbandoned = false;

  /** The caller has entered the watchdog's gate. The listing is not read on after a read of `maxRecords` or more. */
  static start(
    kernel: AsyncGetdentsKernel,
    watchdog: Watchdog,
    owner: FetchOwner,
    parent: number,
    path: string,
    maxRecords: number,
  ): AsyncFetch {
    const fetch = spares.pop() ?? new AsyncFetch(kernel, watchdog);
    fetch.owner = owner;
    fetch.fd = fetch.#open = CLOSED;
    fetch.byteCount = 0;
    fetch.last = undefined;
    fetch.isReady = false;
    fetch.age = -1;
    fetch.#maxRecords = maxRecords;
    fetch.#pathBytes[path.isWellFormed() ? fetch.#pathBytes.write(path) : toBytes(path).copy(fetch.#pathBytes)] = 0;
    watchdog.begin(fetch);
    (fetch.#libc = idleLibc()).inFlight++;
    kernel.openToList(fetch.#libc, parent, fetch.#address + READ_BYTES, fetch.#onAnswer);
    return fetch;
  }

  private constructor(kernel: AsyncGetdentsKernel, watchdog: Watchdog) {
    this.#kernel = kernel;
    this.#watchdog = watchdog;
  }

  get patience(): number {
    return this.owner!.patience;
  }

  readonly #onAnswer = (error: unknown, result: number): void => {
    const answer = result < 0 ? -this.#libc.errno() : result;
    if (error) throw error;
    let readsOn = answer > 0;
    if (this.#open === CLOSED) {
      readsOn = answer >= 0;
      if (readsOn) this.#open = answer;
    } else if (readsOn && !this.#isAbandoned) {
      this.byteCount += answer;
      readsOn = READ_BYTES - this.byteCount >= MIN_ROOM && !holdsRecords(this.bytes, this.byteCount, this.#maxRecords);
    }
    if (readsOn && !this.#isAbandoned) {
      this.age = -1;
      return this.#kernel.readInto(
        this.#libc,
        this.#open,
        this.#address + this.byteCount,
        READ_BYTES - this.byteCount,
        this.#onAnswer,
      );
    }
    this.#libc.inFlight--;
    if (this.#watchdog.end(this)) {
      if (answer <= 0 && this.#open !== CLOSED) this.last = answer;
      this.resolve(this.#open === CLOSED ? answer : this.#open);
    } else if (this.#open !== CLOSED) {
      this.#kernel.close(this.#open);
    }
  };

  onAbandoned(): void {
    this.#isAbandoned = true;
    this.byteCount = 0;
  }

  resolve(fd: number): void {
    this.fd = fd;
    this.isReady = true;
    this.owner!.onReady(this);
  }

  /** Its descriptor has been taken or closed. */
  recycle(): void {
    this.owner = undefined;
    if (!this.#isAbandoned) spares.push(this);
  }
}
