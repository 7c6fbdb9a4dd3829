/** The boundary to the operating system. A test can replace a kernel to inject faults. */

/** A descriptor, a count of bytes or zero; or a negative errno. Only the node:fs backend answers with promises. */
export type Answer = number | Promise<number>;

/** `callFlags` has the flags of source.ts. */
export interface Kernel {
  /** Without FOLLOW, `open` refuses a link anywhere in the path. */
  readonly checksWholePaths: boolean;
  /** Descriptors are good on every thread of the process. */
  readonly sharesDescriptors: boolean;
  /** `open` gives the system's own descriptors, and takes those that were opened elsewhere. */
  readonly hasDescriptors: boolean;
  /** The answers are promises. */
  readonly answersLater: boolean;
  open(parent: number, path: string, callFlags: number): Answer;
  /** Writes up to `size` bytes of linux_dirent64 records at `at`. */
  read(fd: number, into: Buffer, at: number, size: number): Answer;
  /** Writes a struct statx for the NUL-terminated name at `nameAt`, or for `fd` itself if that name is empty. */
  stat(fd: number, names: Buffer, nameAt: number, callFlags: number, into: Buffer, intoAt: number): Answer;
  close(fd: number): void;
}
