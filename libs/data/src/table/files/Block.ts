/** A piece of a file that is one partition: all that any worker needs to read it, as often as it is asked to. */
import * as Batch from "../columns/Batch.ts"
import { type Chunk, columnar, narrowing } from "./Columnar.ts"
import { type CsvLayout, parseCsv } from "./csv/parse.ts"
import { reading } from "./InvalidFile.ts"
import { parseJsonLines } from "./jsonLines.ts"
import { readBytes, type Source } from "./Source.ts"

export type Block = Chunk & { readonly source: Source; readonly rows: number } & (
    | { readonly format: "csv"; readonly layout: CsvLayout }
    | { readonly format: "jsonl"; readonly ids: ReadonlyArray<string> }
    | { readonly format: "arrow" | "parquet"; readonly numbers: ReadonlyArray<string> }
  )

/** Reads at least those of the named columns that the file has. */
export const readBlock = (block: Block, names: ReadonlyArray<string>): Promise<Batch.Batch> =>
  reading(block.source.file, 1, async () => {
    const { source, from, to, rows } = block
    if (names.length === 0) return Batch.make(rows, [])
    if (block.format === "jsonl") return parseJsonLines(await readBytes(source, from, to), block.ids)
    if (block.format === "csv") {
      const columns = block.layout.columns.filter(({ name }) => names.includes(name))
      return parseCsv(await readBytes(source, from, to), rows, { ...block.layout, columns })
    }
    return (await columnar(block.format)).read(source, block, names, narrowing(block.numbers))
  })
