/**
 * A head is what the bucket holds under a key: one byte for the format, a CRC-32 of the rest, a line of JSON, and the
 * value itself if it is small.
 */
import { crc32 } from "node:zlib"
import type { FencingToken } from "tutti/plugin"

const FORMAT = 1
const LEAD_BYTES = 5

/** Ample for the line of JSON, apart from the key. */
export const HEAD_BYTES = 384

export interface Parts {
  readonly name: string
  readonly count: number
  readonly checksum: number
}

/** How a head names its key. The first release ignores both fields, and writes heads that have neither. */
export interface Naming {
  /** The key in clear. */
  readonly key?: string | undefined
  /** The number of pieces in which a key that does not fit is stored. */
  readonly keyPieces?: number | undefined
}

export interface Head extends Naming {
  readonly owner: string
  /** The owner's fencing token. `rank` is its name in the stored format. */
  readonly rank?: FencingToken | undefined
  readonly parts?: Parts | undefined
  readonly value?: Uint8Array | undefined
  /** Whether the key's witness is known to be stored. Releases from before witnesses ignore this field. */
  readonly hasWitness?: true | undefined
}

export const encode = ({ owner, rank, parts, value, hasWitness, key, keyPieces }: Head): Uint8Array => {
  const fields = { owner, rank, parts, hasWitness, key, keyPieces, isInline: value !== undefined }
  const line = Buffer.from(`${JSON.stringify(fields)}\n`)
  const bytes = Buffer.concat([Buffer.alloc(LEAD_BYTES, FORMAT), line, ...(value ? [value] : [])])
  bytes.writeUInt32LE(crc32(bytes.subarray(LEAD_BYTES)), 1)
  return bytes
}

/** Returns undefined for bytes that fail their checksum. */
export const decode = (stored: Uint8Array): Head | undefined => {
  const bytes = Buffer.from(stored)
  if (bytes.length <= LEAD_BYTES || crc32(bytes.subarray(LEAD_BYTES)) !== bytes.readUInt32LE(1)) return undefined
  if (bytes[0] !== FORMAT)
    throw new Error(`the record has format ${bytes[0]}, and this Tutti reads format ${FORMAT}. Upgrade Tutti.`)
  const end = bytes.indexOf("\n", LEAD_BYTES)
  const { owner, rank, parts, hasWitness, key, keyPieces, isInline } = JSON.parse(
    bytes.toString("utf8", LEAD_BYTES, end),
  )
  return { owner, rank, parts, hasWitness, key, keyPieces, value: isInline ? bytes.subarray(end + 1) : undefined }
}
