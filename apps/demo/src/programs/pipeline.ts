/** Lines → a channel of jobs → every worker → a channel of results. Each stage ends when the one before it does. */
import { pbkdf2Sync } from "node:crypto"
import { constants, createReadStream, fstatSync, openSync } from "node:fs"
import { Socket } from "node:net"
import { createInterface } from "node:readline"
import type { Readable } from "node:stream"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Channel, Task } from "tutti"
import { BadInput, reasonOf } from "../input.ts"

/** Enough to make a line take a few milliseconds. */
const HASH_ROUNDS = 10_000

type Lines = Channel.Channel<string>

const hashLines = Task.make("pipeline.hash", async ({ jobs, results }: { jobs: Lines; results: Lines }, { worker }) => {
  for await (const line of jobs) {
    const hash = pbkdf2Sync(line, "tutti", HASH_ROUNDS, 8, "sha256").toString("hex")
    await results.put(`${hash}  worker ${worker}  ${line}`)
  }
})

/** A FIFO is read as a socket: a plain read would hold a thread until a writer came, even after Ctrl-C. */
const open = (path: string): Readable => {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  const stats = fstatSync(fd)
  if (stats.isDirectory()) throw new Error("it is a directory")
  return stats.isFIFO() ? new Socket({ fd, writable: false }) : createReadStream(path, { fd })
}

export const pipeline = Effect.fnUntraced(function* (path: string | undefined, options: { tick: number }) {
  const input = yield* Effect.acquireRelease(
    Effect.try({
      try: () => (path === undefined || path === "-" ? process.stdin : open(path)),
      catch: (error) => new BadInput({ message: `Cannot read ${path}: ${reasonOf(error)}. Name a file or a FIFO.` }),
    }),
    (stream) => Effect.sync(() => stream.destroy()),
  )
  if (input === process.stdin && process.stdin.isTTY) console.error("Type some lines. Ctrl-D ends the input.")

  const lines = createInterface({ input, crlfDelay: Infinity })[Symbol.asyncIterator]()
  const jobs = yield* Channel.fromStream(lines, { capacity: 16 })
  const results = yield* Channel.produce((results: Lines) => Task.everywhere(hashLines, { jobs, results }))

  let done = 0
  const tick = Effect.sync(() => console.error(`tick: ${done} done`))
  yield* tick.pipe(Effect.delay(options.tick), Effect.forever, Effect.forkScoped)

  yield* Stream.runForEach(Channel.toStream(results), (result) =>
    Effect.sync(() => {
      done++
      console.log(result)
    }),
  )
})
