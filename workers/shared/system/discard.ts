/** Smaller buffers are left to the collector, which is cheaper than a message. */
const WORTH_DISCARDING = 32 * 1024;

let closedPort: InstanceType<typeof MessageChannel>['port1'] | undefined;

/**
 * Frees the memory of bytes that have a buffer to themselves, now rather than at some later collection. The allocator
 * then uses it again, where fresh memory would cost a page fault for each 4 KiB. Node 20 has no ArrayBuffer.transfer,
 * but what is transferred to a closed port is freed.
 */
export function discard(bytes: Uint8Array | undefined): void {
  if (!bytes || bytes.length < WORTH_DISCARDING || bytes.length !== bytes.buffer.byteLength) return;
  // Under Bun this corrupts the results that come from the helper.
  if (process.versions.bun) return;
  if (!closedPort) (closedPort = new MessageChannel().port1).close();
  closedPort.postMessage(null, [bytes.buffer as ArrayBuffer]);
}
