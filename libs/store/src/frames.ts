/**
 * The format of every file of this library. A file begins with a line that names its kind and format version, such as
 * `tutti journal 1`. Each frame after it has a length, a CRC-32 of that length, a CRC-32 of the body, and the body. So
 * a file that was cut short can be told from one that was damaged.
 */
import { crc32 } from "node:zlib"

const FORMAT = 1
const HEAD_BYTES = 12

export type Kind = "record" | "journal" | "checkpoint"

/** A file that cannot be trusted. The message says which, and where. */
export class Damaged extends Error {
  constructor(path: string, what: string) {
    super(`${path} ${what}. Restore it from a backup, or remove it to give up what it held.`)
  }
}

export const signature = (kind: Kind): Buffer => Buffer.from(`tutti ${kind} ${FORMAT}\n`)

/** One frame, as the pieces to write. */
export const frame = (...body: ReadonlyArray<Uint8Array>): Array<Uint8Array> => {
  const head = Buffer.allocUnsafe(HEAD_BYTES)
  const pieces = body.filter(({ length }) => length > 0)
  head.writeUInt32LE(lengthOf(pieces), 0)
  head.writeUInt32LE(crc32(head.subarray(0, 4)), 4)
  head.writeUInt32LE(
    pieces.reduce((sum, piece) => crc32(piece, sum), 0),
    8,
  )
  return [head, ...pieces]
}

export const lengthOf = (pieces: ReadonlyArray<Uint8Array>): number => pieces.reduce((sum, it) => sum + it.length, 0)

/** After a power cut, some file systems show zeros where the last write would have been. */
const isBlank = (bytes: Buffer): boolean => bytes.every((byte) => byte === 0)

/** The bodies of a file's whole frames. A torn tail is left out, and anything else that is wrong throws. */
export function* readFrames(path: string, kind: Kind, bytes: Buffer): Generator<Buffer> {
  const expected = signature(kind)
  if (!bytes.subarray(0, expected.length).equals(expected)) {
    if (expected.subarray(0, bytes.length).equals(bytes) || isBlank(bytes)) return
    const [, format] = new RegExp(`^tutti ${kind} (\\d+)\n`).exec(bytes.toString("latin1", 0, 40)) ?? []
    if (format === undefined) throw new Damaged(path, `is damaged at its start, or is no ${kind}`)
    throw new Error(`${path} has format ${format}, and this Tutti reads format ${FORMAT}. Upgrade Tutti.`)
  }
  for (let at = expected.length; at + HEAD_BYTES <= bytes.length; ) {
    if (crc32(bytes.subarray(at, at + 4)) !== bytes.readUInt32LE(at + 4)) {
      if (isBlank(bytes.subarray(at))) return
      throw new Damaged(path, `is damaged at byte ${at}`)
    }
    const end = at + HEAD_BYTES + bytes.readUInt32LE(at)
    if (end > bytes.length) return
    const body = bytes.subarray(at + HEAD_BYTES, end)
    if (crc32(body) !== bytes.readUInt32LE(at + 8)) throw new Damaged(path, `is damaged between bytes ${at} and ${end}`)
    yield body
    at = end
  }
}
