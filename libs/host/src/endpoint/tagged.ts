/** JSON messages with a `kind`, declared as a table of the fields of each. */
import { Shape } from "#core/wire"

const { struct } = Shape

type Fields = Readonly<Record<string, Shape.Setting<unknown>>>

export type Union<Table extends Record<string, Fields>> = {
  [Kind in keyof Table]: { readonly kind: Kind } & Shape.Type<ReturnType<typeof struct<Table[Kind]>>>
}[keyof Table]

/** Whether a value is one of the table's messages. */
export const guard = <Table extends Record<string, Fields>>(table: Table) => {
  const checks = new Map<unknown, Shape.Setting<unknown>>(
    Object.entries(table).map(([kind, fields]) => [kind, struct(fields)]),
  )
  return (value: unknown): value is Union<Table> => {
    const shape = checks.get((value as { readonly kind?: unknown } | null)?.kind)
    return shape !== undefined && shape.problem(value, "") === undefined
  }
}

export const decoder = <Table extends Record<string, Fields>>(table: Table) => {
  const isMessage = guard(table)
  return (bytes: Uint8Array): Union<Table> | undefined => {
    try {
      const value: unknown = JSON.parse(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString())
      return isMessage(value) ? value : undefined
    } catch {
      return undefined
    }
  }
}
