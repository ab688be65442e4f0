/** JetStream servers for tests, and the view that another client has of the store's bucket. */
import { createHash } from "node:crypto"
import { join } from "node:path"
import { connect, type StreamConfig } from "nats"
import type { Rig } from "./rig.ts"

export const STREAM = "KV_tutti-default"

export const serve = (rig: Rig, more = "", port?: number, name = "data") =>
  rig.server(`jetstream { store_dir: ${JSON.stringify(join(rig.directory, name))}, ${more} }`, port)

/** Where a server with that `store_dir` keeps the bucket's messages. */
export const blocksIn = (storeDir: string) => join(storeDir, "jetstream/$G/streams", STREAM, "msgs")

const connectTo = async (rig: Rig, url: string) => {
  const connection = await connect({ servers: url })
  rig.defer(() => connection.close())
  return connection
}

export const bucketAt = async (rig: Rig, url: string) =>
  (await connectTo(rig, url)).jetstream().views.kv("tutti-default")

export const streamsAt = async (rig: Rig, url: string) => (await (await connectTo(rig, url)).jetstreamManager()).streams

/** Makes the bucket ahead of the store. With no more `config`, it is as Tutti's first release made it. */
export const makeBucket = async (rig: Rig, url: string, config: Partial<StreamConfig> = {}) => {
  const streams = await streamsAt(rig, url)
  const usual = { max_msgs_per_subject: 1, discard: "new", allow_rollup_hdrs: true }
  await streams.add({ name: STREAM, subjects: ["$KV.tutti-default.>"], ...usual, ...config })
  return streams
}

export const keyOf = (key: string) => createHash("sha256").update(key, "utf16le").digest("hex")
