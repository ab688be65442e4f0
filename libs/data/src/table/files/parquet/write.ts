/** Batches as the bytes of a Parquet file. */
import { ByteWriter, ParquetWriter, schemaFromColumnData } from "hyparquet-writer"
import * as Batch from "../../columns/Batch.ts"
import * as Column from "../../columns/Column.ts"
import { type Columnar, checkInt64 } from "../Columnar.ts"
import { toJson } from "../text.ts"

/** Small enough that all workers share the reading of a modest file, and large enough to compress well. */
const ROWS_PER_GROUP = 128 * 1024

const STORED_AS = {
  number: "DOUBLE",
  boolean: "BOOLEAN",
  date: "TIMESTAMP",
  text: "STRING",
  bigint: "INT64",
  object: "JSON",
  mixed: "JSON",
  null: "STRING",
} as const

export const encode: Columnar["encode"] = async function* (fields, batches) {
  const bytes = new ByteWriter()
  const drain = () => {
    const written = bytes.getBytes().slice()
    bytes.index = 0
    return written
  }
  const columnData = fields.map(({ name, type }) => ({ name, type: STORED_AS[type], data: [] }))
  const writer = new ParquetWriter({ writer: bytes, schema: schemaFromColumnData({ columnData }) })
  const stored = ({ name, type }: Batch.Field, batch: Batch.Batch) => {
    const values = Column.toValues(Batch.column(batch, name))
    if (type === "bigint") checkInt64(name, values)
    return { name, data: STORED_AS[type] === "JSON" ? values.map((value) => JSON.parse(toJson(value))) : values }
  }
  for await (const batch of batches) {
    await writer.write({ columnData: fields.map((field) => stored(field, batch)), rowGroupSize: ROWS_PER_GROUP })
    yield drain()
  }
  await writer.finish()
  yield drain()
}
