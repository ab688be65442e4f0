/** A state as a store gets it: one byte for the format, 32 bits for the user's version, and the value in MessagePack. */

import { fromBytes, toBytes } from "../codec/codec.ts"
import { type AnyCodec, decodeWith, encodeWith, refuseChange } from "../codec/schemas.ts"

const FORMAT = 1
const HEADER_BYTES = 5

export const MAX_VERSION = 2 ** 32 - 1

/** What the program says of one actor's state. */
export interface Form {
  readonly actor: string
  readonly schema: AnyCodec | undefined
  readonly version: number
  readonly migrate: ((stored: unknown, from: number) => unknown) | undefined
}

export const toRecord = (state: unknown, { actor, schema, version }: Form): Uint8Array => {
  refuseChange(schema, state, "state", actor)
  const record = Buffer.concat([
    Buffer.alloc(HEADER_BYTES),
    toBytes(encodeWith(schema, state, "state", actor), "state"),
  ])
  record[0] = FORMAT
  record.writeUInt32LE(version, 1)
  return record
}

/** Throws with a sentence on why this program cannot use the record. */
export const fromRecord = (record: Uint8Array, { actor, schema, version, migrate }: Form): unknown => {
  if (record.length < HEADER_BYTES) throw new Error("The record is cut short.")
  if (record[0] !== FORMAT)
    throw new Error(`It has format ${record[0]}, and this Tutti reads format ${FORMAT}. Upgrade Tutti.`)
  const from = new DataView(record.buffer, record.byteOffset).getUint32(1, true)
  const stored = fromBytes(record.subarray(HEADER_BYTES))
  if (from === version) return decodeWith(schema, stored, "state", actor)
  if (from > version)
    throw new Error(`It has version ${from}, and this program only ${version}. Run the newer program.`)
  if (!migrate) throw new Error(`It has version ${from}, and this program ${version}. Give Actor.state a \`migrate\`.`)
  const migrated = migrate(stored, from)
  encodeWith(schema, migrated, "migrated state", actor)
  return migrated
}
