/** Batches as an Apache Arrow table, and as the bytes of an IPC file. */
import * as Arrow from "apache-arrow"
import * as Batch from "../../columns/Batch.ts"
import * as Column from "../../columns/Column.ts"
import { type Columnar, checkInt64 } from "../Columnar.ts"
import { toText } from "../text.ts"

const { DataType } = Arrow

const arrowType = (type: Column.ColumnType): Arrow.DataType => {
  if (type === "number") return new Arrow.Float64()
  if (type === "boolean") return new Arrow.Bool()
  if (type === "date") return new Arrow.TimestampMillisecond("UTC")
  if (type === "bigint") return new Arrow.Int64()
  return type === "null" ? new Arrow.Null() : new Arrow.Utf8()
}

const toData = (column: Column.Column, { name, type }: Arrow.Field): Arrow.Data => {
  const length = Column.lengthOf(column)
  if (column.type === "number" && DataType.isFloat(type)) {
    return Arrow.makeData({ type, length, data: column.values, nullBitmap: column.valid ?? null, nullCount: -1 })
  }
  const values = Column.toValues(column)
  if (DataType.isInt(type)) checkInt64(name, values)
  const builder = Arrow.makeBuilder({ type, nullValues: [null] })
  for (const value of values) builder.append(DataType.isUtf8(type) ? toText(value) : value)
  return builder.finish().flush()
}

const toSchema = (fields: ReadonlyArray<Batch.Field>): Arrow.Schema =>
  new Arrow.Schema(fields.map(({ name, type }) => new Arrow.Field(name, arrowType(type), true)))

const toRecordBatch = (schema: Arrow.Schema, batch: Batch.Batch): Arrow.RecordBatch => {
  const children = schema.fields.map((field) => toData(Batch.column(batch, field.name), field))
  const type = new Arrow.Struct(schema.fields)
  return new Arrow.RecordBatch(schema, Arrow.makeData({ type, length: batch.rows, nullCount: 0, children }))
}

export const toTable = (fields: ReadonlyArray<Batch.Field>, batches: ReadonlyArray<Batch.Batch>): Arrow.Table => {
  const schema = toSchema(fields)
  return new Arrow.Table(
    schema,
    batches.filter(({ rows }) => rows > 0).map((batch) => toRecordBatch(schema, batch)),
  )
}

/** Hands over what it has written when asked. Arrow's own queue would take a whole table without waiting. */
class Outbox extends Arrow.AsyncByteQueue {
  readonly chunks: Array<Uint8Array> = []

  override write(bytes: Uint8Array): void {
    this.chunks.push(bytes)
  }
}

export const encode: Columnar["encode"] = async function* (fields, batches) {
  const schema = toSchema(fields)
  const outbox = new Outbox()
  const writer = new Arrow.RecordBatchFileWriter().reset(outbox, schema)
  for await (const batch of batches) {
    if (batch.rows > 0) writer.write(toRecordBatch(schema, batch))
    yield Buffer.concat(outbox.chunks.splice(0))
  }
  writer.finish()
  yield Buffer.concat(outbox.chunks)
}
