/** Turns IPC messages into Arrow's arrays. Only the buffers of the wanted columns are decompressed. */
import * as Arrow from "apache-arrow"
import { DictionaryBatch } from "apache-arrow/fb/dictionary-batch"
import { MessageHeader } from "apache-arrow/fb/message-header"
import { RecordBatch } from "apache-arrow/fb/record-batch"
import { BufferRegion, FieldNode } from "apache-arrow/ipc/metadata/message"
import { toArrayBufferView } from "apache-arrow/util/buffer"
import { VectorLoader } from "apache-arrow/visitor/vectorloader"
import { decompressZstd } from "hyparquet-compressors"
import { inColumn } from "../Columnar.ts"
import type { Message } from "./ipc.ts"
import { decompressLz4 } from "./lz4.ts"
import { itemsOf, ListView, RunEndEncoded } from "./types.ts"

/** In place of a buffer's length, where compressing it would have saved nothing. */
const NOT_COMPRESSED = -1

/** A compressed buffer begins with its full length. */
const decompress = (stored: Buffer, codec: Arrow.CompressionType): Uint8Array => {
  const length = Number(stored.readBigInt64LE())
  const rest = stored.subarray(8)
  if (length === NOT_COMPRESSED) return rest
  if (length === 0) return new Uint8Array()
  const bytes = codec === Arrow.CompressionType.ZSTD ? decompressZstd(rest) : decompressLz4(rest, length)
  if (bytes.length !== length) throw new Error("its compressed data is damaged")
  return bytes
}

/** The chunks of each dictionary, by its id. Of a `Vector`, only these are used. */
type Dictionaries = Map<number, { readonly data: Array<Arrow.Data> }>

/** Takes the arrays of one record batch in their order. */
class Loader extends VectorLoader {
  readonly rows: number
  readonly #body: Buffer
  readonly #codec: Arrow.CompressionType | undefined
  readonly #isBeforeV5: boolean
  #isSkipping = false

  constructor(batch: RecordBatch, { metadata, body }: Message, dictionaries: Dictionaries) {
    super(
      body,
      itemsOf(batch, batch.nodesLength(), (i) => batch.nodes(i)).map(FieldNode.decode),
      itemsOf(batch, batch.buffersLength(), (i) => batch.buffers(i)).map(BufferRegion.decode),
      dictionaries as never,
      Arrow.MetadataVersion.V5,
      itemsOf(batch, batch.variadicBufferCountsLength(), (i) => batch.variadicBufferCounts(i)).map(Number),
    )
    this.rows = Number(batch.length())
    this.#body = body
    this.#isBeforeV5 = metadata.version() < Arrow.MetadataVersion.V5
    this.#codec = batch.compression()?.codec()
  }

  take(type: Arrow.DataType): Arrow.Data {
    const data = this.visit(type)
    if (data.length !== this.rows) throw new Error(`a batch of ${this.rows} rows has ${data.length} values`)
    return data
  }

  skip(type: Arrow.DataType): void {
    this.#isSkipping = true
    this.take(type)
    this.#isSkipping = false
  }

  override visit<T extends Arrow.DataType>(node: Arrow.Field<T> | T): Arrow.Data<T> {
    const type: Arrow.DataType = node instanceof Arrow.Field ? node.type : node
    // Before version 5 of the format, even the types that have no nulls of their own had a buffer for them.
    if (this.#isBeforeV5 && (Arrow.DataType.isUnion(type) || type instanceof RunEndEncoded)) this.nextBufferRange()
    return super.visit(node)
  }

  override visitStruct<T extends Arrow.Struct>(type: T, node = this.nextFieldNode()): Arrow.Data<T> {
    const withBuffers = (...buffers: Array<unknown>) =>
      new Arrow.Data<T>(type, 0, node.length, node.nullCount, buffers as never, this.visitMany(type.children))
    if (type instanceof RunEndEncoded) return withBuffers()
    if (!(type instanceof ListView)) return super.visitStruct(type, node)
    const validity = this.readNullBitmap(type, node.nullCount)
    const integers = () =>
      type.isLarge
        ? toArrayBufferView(BigInt64Array, this.readData(type))
        : toArrayBufferView(Int32Array, this.readData(type))
    const [offsets, sizes] = [integers(), integers()]
    return withBuffers(offsets, sizes, validity)
  }

  protected override readData(_type: Arrow.DataType, { offset, length } = this.nextBufferRange()): Uint8Array {
    if (this.#isSkipping || length === 0) return new Uint8Array()
    const stored = this.#body.subarray(offset, offset + length)
    if (offset < 0 || stored.length !== length) throw new Error("a buffer lies outside its message")
    const bytes = this.#codec === undefined ? stored : decompress(stored, this.#codec)
    // An array of 64-bit values can begin only at a multiple of 8.
    return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes)
  }
}

const dictionariesIn = (type: Arrow.DataType): Array<Arrow.Dictionary> =>
  Arrow.DataType.isDictionary(type)
    ? [type, ...dictionariesIn(type.dictionary)]
    : (type.children ?? []).flatMap((child) => dictionariesIn(child.type))

/** The number of rows, and for each named column an array from every record batch. */
export const loadColumns = async (
  schema: ReadonlyArray<Arrow.Field>,
  messages: Iterable<Message> | AsyncIterable<Message>,
  names: ReadonlyArray<string>,
) => {
  const wanted = schema.filter(({ name }) => names.includes(name))
  const columns = new Map(wanted.map(({ name }) => [name, new Array<Arrow.Data>()]))
  const encodings = new Map(
    wanted.flatMap(({ name, type }) => dictionariesIn(type).map(({ id, dictionary }) => [id, { name, dictionary }])),
  )
  const dictionaries: Dictionaries = new Map()
  let rows = 0

  const loadDictionary = (message: Message) => {
    const batch: DictionaryBatch = message.metadata.header(new DictionaryBatch())
    const id = Number(batch.id())
    const encoding = encodings.get(id)
    if (encoding === undefined) return
    const data = inColumn(encoding.name, () =>
      new Loader(batch.data()!, message, dictionaries).take(encoding.dictionary),
    )
    // A delta only appends, so earlier batches can share the grown dictionary. A replacement leaves them the old one.
    if (batch.isDelta()) dictionaries.get(id)!.data.push(data)
    else dictionaries.set(id, { data: [data] })
  }

  const loadBatch = (message: Message) => {
    const loader = new Loader(message.metadata.header(new RecordBatch()), message, dictionaries)
    for (const { name, type } of schema) {
      const chunks = columns.get(name)
      inColumn(name, () => (chunks ? chunks.push(loader.take(type)) : loader.skip(type)))
    }
    rows += loader.rows
  }

  for await (const message of messages) {
    const kind = message.metadata.headerType()
    if (kind === MessageHeader.DictionaryBatch) loadDictionary(message)
    else if (kind === MessageHeader.RecordBatch) loadBatch(message)
    else throw new Error("it has a message that is neither a record batch nor a dictionary")
  }
  return { rows, columns }
}
