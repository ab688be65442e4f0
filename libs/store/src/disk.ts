/** The few steps from which durable changes to a directory are built. */
import { randomBytes } from "node:crypto"
import { type FileHandle, mkdir, open, readFile } from "node:fs/promises"
import { dirname, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { StoreFailed } from "tutti/plugin"
import { lengthOf } from "./frames.ts"

export const uniqueName = (): string => randomBytes(12).toString("hex")

export const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code

/** Gives nothing where the file is not there. */
export const ifThere = <A>(step: Promise<A>): Promise<A | undefined> =>
  step.catch((error) => (codeOf(error) === "ENOENT" ? undefined : Promise.reject(error)))

/** Twice Node's pool of threads for files, which keeps that busy. It is for each thread, and they share one limit. */
const MAX_OPEN_FILES = 8

let openFiles = 0

/** Those who wait to open a file: a queue of two stacks, since `shift` is slow on a long array. */
let arrivals: Array<() => void> = []
let departures: Array<() => void> = []

/** Runs steps that hold one file open, once it is their turn. They must not ask for another turn. */
const inTurn = async <A>(steps: () => Promise<A>): Promise<A> => {
  if (openFiles < MAX_OPEN_FILES) openFiles++
  else await new Promise<void>((resolve) => arrivals.push(resolve))
  try {
    return await steps()
  } finally {
    if (departures.length === 0) [departures, arrivals] = [arrivals.reverse(), departures]
    const next = departures.pop()
    if (next) next()
    else openFiles--
  }
}

/** Opens a file for those steps alone. */
const withFile = <A>(path: string, flags: string | number, steps: (file: FileHandle) => Promise<A>): Promise<A> =>
  inTurn(async () => {
    const file = await open(path, flags)
    return steps(file).finally(() => file.close())
  })

export const readWhole = (path: string): Promise<Buffer> => inTurn(() => readFile(path))

/** What comes where a directory cannot be opened or synced: on Windows, some network disks, and without read access. */
const CANNOT_SYNC = ["EISDIR", "EPERM", "EACCES", "EINVAL", "ENOTSUP"]

/** Makes the names in a directory outlast a power cut, on the systems that have a way to. */
export const syncDirectory = async (path: string): Promise<void> => {
  try {
    await withFile(path, "r", (directory) => directory.sync())
  } catch (error) {
    if (!CANNOT_SYNC.includes(codeOf(error) ?? "")) throw error
  }
}

/** Makes a directory and the missing ones above it, so that they outlast a power cut. */
export const makeDirectory = async (path: string): Promise<void> => {
  const first = await mkdir(resolve(path), { recursive: true })
  for (let made = resolve(path); first !== undefined && made.length >= first.length; made = dirname(made))
    await syncDirectory(dirname(made))
}

/** A disk that fills up takes part of a write with no error, and gives the error at the next. */
export const writeAll = async (file: FileHandle, pieces: ReadonlyArray<Uint8Array>): Promise<void> => {
  const { bytesWritten } = await file.writev(pieces as Array<Uint8Array>)
  if (bytesWritten < lengthOf(pieces)) await file.writeFile(Buffer.concat(pieces).subarray(bytesWritten))
}

/** Ends once the pieces are on the disk. */
export const writeSynced = (path: string, flags: string | number, pieces: ReadonlyArray<Uint8Array>): Promise<void> =>
  withFile(path, flags, (file) => writeAll(file, pieces).then(() => file.datasync()))

const FULL = ["ENOSPC", "EDQUOT", "EFBIG"]

/** `what` completes "Tutti could not ...", and names the place. */
export const failure = (what: string, cause: unknown): StoreFailed => {
  const advice = FULL.includes(codeOf(cause) ?? "") ? ". Make room there. What was stored before is intact." : ""
  const why = cause instanceof Error ? cause.message : String(cause)
  return new StoreFailed({ message: `Tutti could not ${what}: ${why}${advice}`, cause })
}

export const onDisk = <A>(what: string, steps: () => Promise<A>): Effect.Effect<A, StoreFailed> =>
  Effect.tryPromise({ try: steps, catch: (cause) => failure(what, cause) })
