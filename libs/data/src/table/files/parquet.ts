/** Parquet files, a row group at a time. */
import {
  type AsyncBuffer,
  type ColumnData,
  type ParquetParsers,
  parquetMetadataAsync,
  parquetRead,
  parquetSchema,
} from "hyparquet"
import { compressors } from "hyparquet-compressors"
import * as Batch from "../columns/Batch.ts"
import * as Column from "../columns/Column.ts"
import { type Chunk, type Columnar, inColumn, MILLIS_PER_DAY, millisOf, naming, toChunks, toDate } from "./Columnar.ts"
import { markInt128 } from "./parquet/int128.ts"
import { columnConverter, columnType, isExact, placeName, plainMetadata, unchanged } from "./parquet/schema.ts"
import { randomAccess, type Source } from "./Source.ts"

export { encode } from "./parquet/write.ts"

/** The library's own would give an invalid `Date` for a time out of range. Nanoseconds cannot reach that far. */
const parsers: Partial<ParquetParsers> = {
  dateFromDays: (days) => toDate(days * MILLIS_PER_DAY),
  timestampFromMilliseconds: (millis) => toDate(Number(millis)),
  timestampFromMicroseconds: (micros) => toDate(millisOf(micros, 1_000_000n)),
}

const openFile = async (source: Source) => {
  const slice = await randomAccess(source)
  const file: AsyncBuffer = {
    byteLength: source.size,
    slice: (start, end = source.size) => {
      const bytes = slice(start, end).then(({ buffer }) => buffer)
      // The library fetches ahead, and never looks at some of that if the file is damaged. It must not end the worker.
      bytes.catch(() => {})
      return bytes
    },
  }
  const metadata = await parquetMetadataAsync(file, { geoparquet: false })
  await markInt128(metadata)
  const { children } = parquetSchema(metadata)
  const names = Batch.freeNames(children.map(({ element }) => element.name))
  return { file, metadata, columns: children.map((node, i) => ({ node, name: names[i]!, place: placeName(i) })) }
}

export const contents: Columnar["contents"] = async (source, blockSize) => {
  const { metadata, columns } = await openFile(source)
  const pieces = metadata.row_groups.map((group) => ({
    length: Number(group.num_rows),
    bytes: Number(group.total_byte_size),
  }))
  return {
    fields: columns.map(({ name, node }) => ({ name, type: columnType(node.element) })),
    exact: columns.filter(({ node }) => isExact(node)).map(({ name }) => name),
    chunks: toChunks(pieces, blockSize),
  }
}

type ParquetFile = Awaited<ReturnType<typeof openFile>>

/** The pages of each column, by its place and in their order. */
const readPages = async ({ file, metadata, columns }: ParquetFile, { from, to }: Chunk) => {
  const pages = new Map(columns.map(({ place }) => [place, new Array<ColumnData>()]))
  await parquetRead({
    file,
    metadata: plainMetadata(metadata),
    columns: [...pages.keys()],
    rowStart: from,
    rowEnd: to,
    compressors,
    parsers,
    utf8: false,
    onChunk: (page) => pages.get(page.columnName)!.push(page),
  })
  for (const own of pages.values()) own.sort((a, b) => a.rowStart - b.rowStart)
  return pages
}

export const read: Columnar["read"] = async (source, chunk, names, readExact) => {
  const opened = await openFile(source)
  const rows = chunk.to - chunk.from
  const columns = opened.columns.filter(({ name }) => names.includes(name))
  if (columns.length === 0) return Batch.make(rows, [])
  const pages = await readPages({ ...opened, columns }, chunk).catch(async (error) => {
    // The library does not say which column failed, so each is read again by itself.
    for (const column of columns) {
      await readPages({ ...opened, columns: [column] }, chunk).catch((own) => Promise.reject(naming(column.name, own)))
    }
    throw error
  })
  const toColumn = ({ name, node, place }: ParquetFile["columns"][number]) => {
    const convert = columnConverter(node, readExact(name))
    const values = ({ columnData }: ColumnData) =>
      convert === unchanged ? columnData : Array.from<unknown, unknown>(columnData, convert)
    const column = Column.concat(pages.get(place)!.map((page) => Column.fromValues(values(page))))
    if (Column.lengthOf(column) !== rows) throw new Error(`${rows} rows have ${Column.lengthOf(column)} values`)
    return column
  }
  return Batch.make(
    rows,
    columns.map((column) => [column.name, inColumn(column.name, () => toColumn(column))]),
  )
}
