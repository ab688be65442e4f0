/**
 * Records the last sequence number of each bucket of a private server, in a file beside its data. A server that
 * recovers less than that after a restart has lost writes.
 */
import { readFileSync, renameSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import type { StreamInfo } from "nats"

const FORMAT = 1

interface Position {
  readonly name: string
  /** A stream that is made anew counts from 1 again. */
  readonly createdAt: number
  readonly sequence: number
}

const isBucketOnDisk = ({ config }: StreamInfo): boolean => config.name.startsWith("KV_") && config.storage === "file"

const positionOf = ({ config, created, state }: StreamInfo): Position => ({
  name: config.name,
  createdAt: Date.parse(created),
  sequence: state.last_seq,
})

/** The file is not synced, so a power cut may leave it empty. That counts as no record, like a missing file. */
const read = (path: string): ReadonlyArray<Position> => {
  try {
    const { format, streams } = JSON.parse(readFileSync(path, "utf8"))
    return format === FORMAT ? streams : []
  } catch {
    return []
  }
}

export class StreamPositions {
  readonly #path: string
  #positions: ReadonlyArray<Position>

  constructor(directory: string) {
    this.#path = join(directory, "progress.json")
    this.#positions = read(this.#path)
  }

  /** An error message, if any stream is missing or ends before its recorded position. */
  lossIn(streams: ReadonlyArray<StreamInfo>): string | undefined {
    const found = streams.map(positionOf)
    for (const { name, createdAt, sequence } of this.#positions) {
      const now = found.find((stream) => stream.name === name)
      if (now && (now.createdAt !== createdAt || now.sequence >= sequence)) continue
      return `JetStream's data has gone backwards: the stream ${name} had reached write ${sequence}, and now ${now ? `ends at ${now.sequence}` : "is missing"}. Restore its directory from a backup, or remove ${this.#path} to go on with what is left.`
    }
    return undefined
  }

  record(streams: ReadonlyArray<StreamInfo>): void {
    const positions = streams.filter(isBucketOnDisk).map(positionOf)
    if (JSON.stringify(positions) === JSON.stringify(this.#positions)) return
    try {
      writeFileSync(`${this.#path}.draft`, JSON.stringify({ format: FORMAT, streams: positions }))
      renameSync(`${this.#path}.draft`, this.#path)
      this.#positions = positions
    } catch {
      // On a full disk the last record stays, and is still true.
    }
  }
}
