/**
 * What a Parquet schema means. The library rounds decimals to doubles, turns every key of a map into text, and mixes up
 * fields whose names are alike. So it is shown a plainer schema, and its values get their meaning here.
 */
import { type FileMetaData, parquetSchema, type SchemaElement, type SchemaTree } from "hyparquet"
import * as Batch from "../../columns/Batch.ts"
import type { ColumnType } from "../../columns/Column.ts"
import { decimalText } from "../Columnar.ts"
import { int128Reader } from "./int128.ts"

const annotation = (element: SchemaElement): string => element.converted_type ?? element.logical_type?.type ?? ""

export const columnType = (element: SchemaElement): ColumnType => {
  const meaning = annotation(element)
  if (element.num_children || element.repetition_type === "REPEATED") return "object"
  if (element.logical_type?.type === "NULL") return "null"
  if (meaning === "DATE" || meaning.startsWith("TIMESTAMP") || element.type === "INT96") return "date"
  if (["UTF8", "STRING", "UUID", "DECIMAL"].includes(meaning)) return "text"
  if (meaning === "JSON") return "mixed"
  if (element.type === "BOOLEAN") return "boolean"
  if (element.type === "INT64" || int128Reader(element)) return "bigint"
  return element.type?.endsWith("BYTE_ARRAY") && meaning !== "FLOAT16" ? "object" : "number"
}

/** Groups that the library decodes as a whole, by the names of their fields. */
const isOpaque = ({ element }: SchemaTree): boolean => ["VARIANT", "FILE"].includes(annotation(element))

const hasDecimals = (node: SchemaTree): boolean =>
  annotation(node.element) === "DECIMAL" || (!isOpaque(node) && node.children.some(hasDecimals))

export const isExact = (column: SchemaTree): boolean => columnType(column.element) === "bigint" || hasDecimals(column)

/** The repeated field that is all there is in a list or a map. */
const entriesOf = ({ element, children }: SchemaTree, ...meanings: Array<string>): SchemaTree | undefined =>
  meanings.includes(annotation(element)) && children.length === 1 && children[0]!.element.repetition_type === "REPEATED"
    ? children[0]
    : undefined

/** A list's entry usually just wraps the item. In the layouts of old writers, it is the item. */
const itemOf = (list: SchemaTree, entries: SchemaTree): SchemaTree =>
  entries.children.length === 1 && !["array", `${list.element.name}_tuple`].includes(entries.element.name)
    ? entries.children[0]!
    : entries

/** The library knows each field by its place among its siblings. */
export const placeName = (index: number): string => `_${index}`

const plainElements = (node: SchemaTree, name: string): Array<SchemaElement> => {
  const asStored = ({ element, children }: SchemaTree): Array<SchemaElement> => [element, ...children.flatMap(asStored)]
  if (isOpaque(node)) return [{ ...node.element, name }, ...node.children.flatMap(asStored)]
  const { converted_type, logical_type, ...bare } = node.element
  const children = node.children.flatMap((child, i) => plainElements(child, placeName(i)))
  if (isUnwrapped(node)) return [{ ...bare, name, converted_type: "LIST" }, ...children]
  const isBare = children.length > 0 || annotation(node.element) === "DECIMAL"
  return [{ ...(isBare ? bare : node.element), name }, ...children]
}

/** Whether this is a list of the usual layout, whose items the library is left to unwrap. */
const isUnwrapped = (node: SchemaTree): boolean => {
  const entries = entriesOf(node, "LIST")
  return entries !== undefined && itemOf(node, entries) !== entries
}

const leavesOf = (node: SchemaTree): Array<SchemaTree> => (node.element.type ? [node] : node.children.flatMap(leavesOf))

/** The metadata for the library: no decimals, no maps, and fields that are named by their places. */
export const plainMetadata = (metadata: FileMetaData): FileMetaData => {
  const schema = plainElements(parquetSchema(metadata), "root")
  const leaves = parquetSchema({ schema }).children.flatMap(leavesOf)
  const row_groups = metadata.row_groups.map((group) => ({
    ...group,
    columns: group.columns.map((chunk, i) => ({
      ...chunk,
      meta_data: { ...chunk.meta_data!, path_in_schema: leaves[i]!.path },
    })),
  }))
  return { ...metadata, schema, row_groups }
}

// oxlint-disable-next-line typescript/no-explicit-any -- Only the schema says what the library gives.
type Convert = (stored: any) => unknown
type Exact = (value: bigint | string) => unknown

/** Most fields need no conversion, and then their lists are not copied. */
export const unchanged: Convert = (stored) => stored

const each = (convert: Convert): Convert => (convert === unchanged ? unchanged : (items) => items.map(convert))

/** A decimal's digits are an integer, or the bytes of one with the most significant first. */
const digitsOf = (stored: number | bigint | Uint8Array): bigint =>
  stored instanceof Uint8Array
    ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString("hex")}`))
    : BigInt(stored)

const mapConverter = (entries: SchemaTree, exact: Exact): Convert => {
  const [key, value = () => null] = entries.children.map((child) => fieldConverter(child, exact))
  const pair: Convert = (entry) => [key!(entry[placeName(0)]), value(entry[placeName(1)])]
  // As the names of properties, dates, bytes and nested values would be spoiled.
  const needsMap = ["date", "object", "mixed"].includes(columnType(entries.children[0]!.element))
  return (group) => {
    const pairs = group[placeName(0)].map(pair)
    return needsMap ? new Map(pairs) : Object.fromEntries(pairs)
  }
}

/** Converts one value of a field that is not null. */
const valueConverter = (node: SchemaTree, exact: Exact): Convert => {
  const { element, children } = node
  if (annotation(element) === "DECIMAL") {
    const scale = element.logical_type?.type === "DECIMAL" ? element.logical_type.scale : (element.scale ?? 0)
    return (stored) => exact(decimalText(digitsOf(stored), scale))
  }
  if (children.length === 0 || isOpaque(node)) return int128Reader(element) ?? unchanged
  if (isUnwrapped(node)) return each(fieldConverter(children[0]!.children[0]!, exact))
  const entries = entriesOf(node, "MAP", "MAP_KEY_VALUE")
  if (entries !== undefined) return mapConverter(entries, exact)
  const fields = children.map((child) => fieldConverter(child, exact))
  if (entriesOf(node, "LIST")) return (group) => fields[0]!(group[placeName(0)])
  const names = Batch.freeNames(children.map((child) => child.element.name))
  const places = children.map((_, i) => placeName(i))
  return (group) => Object.fromEntries(fields.map((convert, i) => [names[i], convert(group[places[i]!])]))
}

const orNull = (convert: Convert): Convert =>
  convert === unchanged ? unchanged : (stored) => (stored === null || stored === undefined ? null : convert(stored))

const fieldConverter = (node: SchemaTree, exact: Exact): Convert =>
  (node.element.repetition_type === "REPEATED" ? each : orNull)(valueConverter(node, exact))

/** Gives a row of a column its meaning, from what the library has read with `plainMetadata`. */
export const columnConverter = (column: SchemaTree, exact: Exact): Convert => {
  const convert = fieldConverter(column, exact)
  return columnType(column.element) === "bigint" ? orNull((stored) => exact(convert(stored) as bigint)) : convert
}
