/** Fetches the next item while the caller works on this one. */
export async function* readAhead<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
  const iterator = items[Symbol.asyncIterator]();
  let coming = iterator.next();
  try {
    for (let item = await coming; !item.done; item = await coming) {
      coming = iterator.next();
      // A failure is thrown where it is awaited, and not at all if the caller has stopped by then.
      coming.catch(() => undefined);
      yield item.value;
    }
  } finally {
    await iterator.return?.();
  }
}
