import type { Writable } from "node:stream"

/** Calls back once the stream has passed on all that was written to it so far, or has failed to. */
export const whenFlushed = (stream: Writable, done: () => void): void => {
  if (stream.writableLength === 0) done()
  else stream.write("", () => done())
}
