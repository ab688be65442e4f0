/**
 * Finds the messages of Arrow's IPC format. A stream is a schema, and then dictionaries and record batches. A file
 * has the same between two marks, and a footer that says where each is.
 */
import type * as Arrow from "apache-arrow"
import type { Block } from "apache-arrow/fb/block"
import { Endianness } from "apache-arrow/fb/endianness"
import { Footer } from "apache-arrow/fb/footer"
import { Message as Metadata } from "apache-arrow/fb/message"
import { MessageHeader } from "apache-arrow/fb/message-header"
import { Schema } from "apache-arrow/fb/schema"
import { ByteBuffer } from "flatbuffers"
import type { Chunk } from "../Columnar.ts"
import { Refusal } from "../InvalidFile.ts"
import { randomAccess, type Slice, type Source } from "../Source.ts"
import { decodeColumn, itemsOf } from "./types.ts"

const FILE_MARK = "ARROW1"
const FEATHER_1_MARK = "FEA1"
/** Stands before the length of each message, since Arrow 0.15. */
const CONTINUATION = -1

export interface Message {
  readonly metadata: Metadata
  readonly body: Buffer
}

export interface Ipc {
  readonly schema: ReadonlyArray<Arrow.Field>
  /** The size of each record batch. A stream has no index of them, and is read whole. */
  readonly batchBytes?: ReadonlyArray<number>
  /** The record batches of a chunk, each after the dictionaries that it needs. */
  readonly messages: (chunk: Chunk) => Iterable<Message> | AsyncIterable<Message>
}

function* messagesIn(bytes: Buffer): Generator<Message> {
  let at = 0
  const take = (length: number): Buffer => {
    if (length < 0 || at + length > bytes.length) throw new Error("it ends in the middle of an Arrow message")
    return bytes.subarray(at, (at += length))
  }
  while (at < bytes.length) {
    const first = take(4).readInt32LE()
    const length = first === CONTINUATION ? take(4).readInt32LE() : first
    if (length === 0) break
    const metadata = Metadata.getRootAsMessage(new ByteBuffer(take(length)))
    yield { metadata, body: take(Number(metadata.bodyLength())) }
  }
  if (bytes.subarray(at).some((byte) => byte !== 0)) {
    throw new Refusal("more data follows the end of its Arrow stream. Save each stream in a file of its own.")
  }
}

const decodeSchema = (schema: Schema): Array<Arrow.Field> => {
  if (schema.endianness() !== Endianness.Little) {
    throw new Refusal("its numbers are big-endian. Read it with pyarrow, which converts them, and write it again.")
  }
  return itemsOf(schema, schema.fieldsLength(), (i) => schema.fields(i)).map(decodeColumn)
}

export const openStream = (bytes: Buffer): Ipc => {
  const [first, ...others] = messagesIn(bytes)
  if (first?.metadata.headerType() !== MessageHeader.Schema) throw new Error("it has no Arrow schema")
  return { schema: decodeSchema(first.metadata.header(new Schema())), messages: () => others }
}

const openFile = async (slice: Slice, size: number): Promise<Ipc> => {
  const footerEnd = size - 4 - FILE_MARK.length
  const tail = await slice(Math.max(0, footerEnd), size)
  const footerStart = footerEnd - tail.readUInt32LE()
  if (tail.toString("latin1", 4) !== FILE_MARK || footerStart < 0) throw new Error("it has no Arrow footer")
  const footer = Footer.getRootAsFooter(new ByteBuffer(await slice(footerStart, footerEnd)))
  const dictionaries = itemsOf(footer, footer.dictionariesLength(), (i) => footer.dictionaries(i))
  const batches = itemsOf(footer, footer.recordBatchesLength(), (i) => footer.recordBatches(i))
  const messageAt = async (block: Block): Promise<Message> => {
    const start = Number(block.offset())
    const [message] = messagesIn(await slice(start, start + block.metaDataLength() + Number(block.bodyLength())))
    if (message === undefined) throw new Error("its Arrow footer is damaged")
    return message
  }
  return {
    schema: decodeSchema(footer.schema()!),
    batchBytes: batches.map((block) => Number(block.bodyLength())),
    async *messages({ from, to }) {
      for (const block of [...dictionaries, ...batches.slice(from, to)]) yield messageAt(block)
    },
  }
}

export const openIpc = async (source: Source): Promise<Ipc> => {
  const slice = await randomAccess(source)
  const mark = (await slice(0, FILE_MARK.length)).toString("latin1")
  if (mark.startsWith(FEATHER_1_MARK)) {
    throw new Refusal("it is in version 1 of Feather. Read it with pyarrow, and write it again in version 2.")
  }
  return mark === FILE_MARK ? openFile(slice, source.size) : openStream(await slice(0, source.size))
}
