/** A part's file, written and read on workers in blocks that each have a checksum. */
import { open, rm } from "node:fs/promises"
import { hostname } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { Cluster, type Op, type StoreFailed, Task, type WorkerId } from "tutti"
import { makeDirectory, syncDirectory } from "tutti/store"
import { inDirectory } from "./directory.ts"
import { attempt } from "./disk.ts"
import { checksumOf, type SavedPart } from "./Manifest.ts"

/** Small enough to send between hosts as one value, and large enough that a terabyte's manifest takes 20 MB. */
export const BLOCK_BYTES = 4 * 2 ** 20

export interface Location {
  readonly directory: string
  readonly file: string
}

/** A part's file, and a node on whose disk it is. */
export interface Source extends Location, SavedPart {
  readonly holder: WorkerId
  readonly blockBytes: number
}

export const writePart = (
  location: Location,
  data: Uint8Array,
): Effect.Effect<SavedPart, StoreFailed, Cluster.Cluster> =>
  inDirectory(location.directory, (directory) => writeBlocks({ ...location, directory }, data))

const writeBlocks = ({ directory, file }: Location, data: Uint8Array) =>
  attempt(`write ${join(directory, file)}`, async (signal) => {
    await makeDirectory(directory)
    const handle = await open(join(directory, file), "wx")
    const checksums: Array<string> = []
    try {
      for (let at = 0; at < data.length && !signal.aborted; at += BLOCK_BYTES) {
        const block = data.subarray(at, at + BLOCK_BYTES)
        checksums.push(checksumOf(block))
        await handle.writeFile(block)
      }
      await handle.sync()
    } finally {
      await handle.close()
      // The save's own clean-up may have come before this file did.
      if (signal.aborted) await rm(join(directory, file), { force: true })
    }
    await syncDirectory(directory)
    return { host: hostname(), bytes: data.length, checksums }
  })

interface Block extends Location {
  readonly fileBytes: number
  readonly at: number
  readonly length: number
  readonly checksum: string
}

const readChecked = ({ directory, file, fileBytes, at, length, checksum }: Block) =>
  attempt(`load ${join(directory, file)}`, async () => {
    const damaged = (how: string) =>
      new Error(`it is damaged (${how}). Restore it from a copy, or save the data again.`)
    const handle = await open(join(directory, file), "r")
    try {
      const { size } = await handle.stat()
      if (size !== fileBytes) throw damaged(`${size} bytes in place of ${fileBytes}`)
      const block = new Uint8Array(length)
      for (let filled = 0; filled < length; ) {
        const { bytesRead } = await handle.read(block, filled, length - filled, at + filled)
        if (bytesRead === 0) throw damaged("it ends early")
        filled += bytesRead
      }
      if (checksumOf(block) !== checksum) throw damaged(`bytes ${at} to ${at + length - 1} fail their checksum`)
      return block
    } finally {
      await handle.close()
    }
  })

const readBlockHere = (block: Block) =>
  inDirectory(block.directory, (directory) => readChecked({ ...block, directory }))

const readBlock = Task.make("tutti/saves/read", readBlockHere)

/** Fills `target` with a part's bytes from `from` on, out of this node's disk or by way of the holder. */
export const readInto = (target: Uint8Array, source: Source, from: number): Op<void, StoreFailed> =>
  Effect.gen(function* () {
    const { directory, file, bytes, blockBytes, checksums, holder } = source
    const isHere = holder === (yield* Cluster.self)
    const end = from + target.length
    for (let index = Math.floor(from / blockBytes); index * blockBytes < end; index++) {
      const at = index * blockBytes
      const block = {
        directory,
        file,
        fileBytes: bytes,
        at,
        length: Math.min(blockBytes, bytes - at),
        checksum: checksums[index]!,
      }
      const data = yield* isHere ? readBlockHere(block) : Task.call(readBlock, block, { on: holder })
      target.set(data.subarray(Math.max(from - at, 0), end - at), Math.max(at - from, 0))
    }
  })
