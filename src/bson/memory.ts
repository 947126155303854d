/** Frees the memory that documents lie in at once, without waiting for the garbage collector. */

/** Memory that is transferred to a closed port is freed at once. */
const closedPort = new MessageChannel().port1;
closedPort.close();

/** Nothing may use the memory afterwards. */
export function free(memory: ArrayBufferLike): void {
  if (!(memory instanceof ArrayBuffer)) return;
  try {
    closedPort.postMessage(null, [memory]);
  } catch {
    // Node may refuse to transfer any memory that it allocated. The garbage collector then frees it.
  }
}
