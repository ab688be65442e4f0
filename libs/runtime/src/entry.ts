/**
 * The file that every thread and process of a cluster runs. Importing it starts whatever that thread was made for, and
 * does nothing elsewhere. So in a bundled program the bundle serves as the entry, with no step by the user.
 */
import { fileURLToPath } from "node:url"
import { StartDirectory, takeThreadSeat, threadDirectory, withSeatLinks } from "#host/threads"
import { FileCode } from "./code.ts"
import { isHosting, startHosting } from "./hosting.ts"

export { isHosting } from "./hosting.ts"

/** `import.meta` is empty in a CommonJS bundle. */
export const entry: string = import.meta.url ? fileURLToPath(import.meta.url) : __filename

const CODE = Symbol.for("tutti/worker-code")

const realm = globalThis as { [CODE]?: FileCode }

const seat = takeThreadSeat()
if (seat) {
  const start = new StartDirectory(threadDirectory())
  const code = new FileCode({ isWorker: true, entry, start, root: seat.settings.codeRoot })
  realm[CODE] = code
  void Promise.all([import("./worker.ts"), withSeatLinks(seat)]).then(([{ runWorker }, linked]) =>
    runWorker(linked, code),
  )
}
startHosting(entry)

/** This thread's modules, if it is a worker. Every copy of Tutti that the worker imports finds the same. */
export const workerCode: FileCode | undefined = realm[CODE]

/** False on the threads and processes that Tutti starts, where a module is loaded only for its definitions. */
export const isMain: boolean = !isHosting && !workerCode
