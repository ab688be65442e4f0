/**
 * Captures what a worker's thread prints. Node's own forwarding needs two event loops to be free, buffers without bound
 * until they are, and loses what a thread wrote just before it died.
 */
import { writeSync } from "node:fs"
import { StringDecoder } from "node:string_decoder"
import type { WorkerSettings } from "tutti/plugin"
import { LogForwarder, type Node } from "#core"

const DESCRIPTORS = { stdout: 1, stderr: 2 } as const

/** How long to leave a full pipe to its reader. Node makes the pipe non-blocking, so a write cannot wait by itself. */
const FULL_PIPE_MILLIS = 2

const writeWhole = (descriptor: number, bytes: Uint8Array): void => {
  for (let written = 0; written < bytes.length; ) {
    try {
      written += writeSync(descriptor, bytes, written)
    } catch (error) {
      // Any other failure means that the host's parent is gone, and the host is about to end.
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") return
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_MILLIS)
    }
  }
}

/** Sends the thread's output to its own process's streams, to the controller or nowhere. It waits for a slow reader. */
export const captureOutput = (node: Node, { keepsOutput, forwardOutput }: WorkerSettings): void => {
  const forwarder = node.get(LogForwarder)
  forwarder.mayBlock = true
  for (const stream of ["stdout", "stderr"] as const) {
    const decoder = new StringDecoder()
    process[stream].write = (chunk: string | Uint8Array, ...rest: Array<unknown>): boolean => {
      const isText = typeof chunk === "string"
      if (keepsOutput) {
        const encoding = typeof rest[0] === "string" ? (rest[0] as BufferEncoding) : undefined
        writeWhole(DESCRIPTORS[stream], isText ? Buffer.from(chunk, encoding) : chunk)
      } else if (forwardOutput) forwarder.write(stream, isText ? chunk : decoder.write(chunk))
      const done = rest.at(-1)
      if (typeof done === "function") process.nextTick(done)
      return true
    }
  }
}
