/**
 * Joins. The left side never moves, so the result has its order and its partitions, however the join is done.
 * A small right side is sent to each worker once. A large one is shuffled into ranges of keys, and each left
 * partition asks the workers that hold them for the rows that it matches.
 */
import * as Effect from "effect/Effect"
import * as Fn from "effect/Function"
import * as Stream from "effect/Stream"
import { Future, type Owned } from "tutti"
import { type OptionNames, operation, warnOfUnknownOptions } from "tutti/plugin"
import { invalid } from "../checks.ts"
import type { Row } from "./columns/Batch.ts"
import * as Batch from "./columns/Batch.ts"
import * as Order from "./columns/order.ts"
import * as Plan from "./plan/Plan.ts"
import * as Run from "./run.ts"
import { shuffle } from "./sort.ts"
import { pack } from "./sources.ts"
import type { AnyTable, DTable } from "./Table.ts"
import * as Table from "./Table.ts"

/** Some tens of megabytes, which each worker can spare. */
const BROADCAST_CELLS = 2_000_000

type Names<R> = (keyof R & string) | ReadonlyArray<keyof R & string>

/** What to join on, and hints that save work and never change the result. */
export interface Join<L extends Row = Row, R extends Row = Row> {
  /** The key columns. A key with a null matches nothing. */
  readonly on: Names<L>
  /** The right side's key columns, where their names differ. */
  readonly rightOn?: Names<R> | undefined
  /** A hint that both tables are sorted by the key, so that the right one is neither shuffled nor broadcast. */
  readonly sorted?: boolean | undefined
  /** A hint that no right key occurs twice. The index notices that by itself, and then matches in one pass. */
  readonly rightUnique?: boolean | undefined
  /** A right table of more cells than this is shuffled. Default: 2,000,000. */
  readonly broadcastCells?: number | undefined
}

/** Both forms of a join begin with a table. Only the data-last one has its options second. */
const isDataFirst = (args: IArguments): boolean => args.length !== 2 || !("on" in Object(args[1]))

const JOIN_OPTIONS: OptionNames<Join> = {
  on: true,
  rightOn: true,
  sorted: true,
  rightUnique: true,
  broadcastCells: true,
}

/** A right side that is ready for any number of joins: each worker receives it once, and indexes it once. */
export interface Lookup<R extends Row = Row> {
  readonly columns: ReadonlyArray<Batch.Field>
  /** Not for users: its shape may change in any release. */
  readonly broadcast: Future.Future<Batch.Batch>
  readonly _types?: () => [R, never]
}

/** What a table can be joined with. */
export type RightSide<R extends Row, E> = DTable<R, E> | Lookup<R> | Iterable<R>

/** A right column whose name the left side has too is renamed `name_right`. */
export type Joined<L extends Row, R extends Row, Missing> = string extends keyof L | keyof R
  ? Row
  : L & { [K in Exclude<keyof R, keyof L>]: R[K] | Missing } & {
      [K in keyof R & keyof L & string as `${K}_right`]?: R[K] | Missing
    }

/** Groups and effects count too, so that they are refused as tables and not read as rows. */
const isTable = <R extends Row, E>(side: RightSide<R, E>): side is DTable<R, E> =>
  "parts" in Object(side) || "state" in Object(side) || Effect.isEffect(side)

/** Makes a small table, or plain rows, ready to be the right side of many joins. */
export const lookup = <R extends Row, E = never>(right: DTable<R, E> | Iterable<R>): Owned<Lookup<R>, E> =>
  Effect.gen(function* () {
    const batch = isTable(right) ? yield* Run.collect(right) : (yield* pack(right)).batch
    const columns = (isTable(right) && right.columns) || Batch.fieldsOf(batch)
    return { columns, broadcast: yield* Future.of(batch) }
  }).pipe(operation)

/** The ranges are measured and not assumed, so a hint that is wrong costs time and changes nothing. */
const ranges = Effect.fnUntraced(function* <E>(right: AnyTable<E>, names: ReadonlyArray<string>) {
  const by = Order.ascending(names)
  const ends = yield* Stream.runCollect(Run.batches(right, { op: "select", names }, { op: "extremes", by }))
  return right.parts.flatMap((part, i) => {
    const keyAt = Order.keyReader(ends[i]!, by)
    return ends[i]!.rows === 0 ? [] : [{ ...part, extremes: [keyAt(0), keyAt(1)] as const }]
  })
})

/** How the left partitions reach the right side: as planned, and after the loss of a worker. */
const reach = Effect.fnUntraced(function* <E>(side: RightSide<Row, E>, rightOn: ReadonlyArray<string>, options: Join) {
  const broadcasting = ({ columns, broadcast }: Lookup) => ({ columns, plan: { broadcast }, lineage: { broadcast } })
  if (!isTable(side))
    return broadcasting(
      Object.hasOwn(side ?? {}, "broadcast") ? (side as Lookup) : yield* lookup(side as Iterable<Row>),
    )
  const right = yield* Run.shaped(side)
  const { columns } = right
  yield* Table.findColumns(columns, rightOn, "The right side")
  if (!options.sorted) {
    const cells = Table.knownRows(yield* Run.counted(right))! * columns.length
    if (cells <= (options.broadcastCells ?? BROADCAST_CELLS)) return broadcasting(yield* lookup(right))
  }
  const parts = yield* ranges(options.sorted ? right : yield* shuffle(right, Order.ascending(rightOn)), rightOn)
  return {
    columns,
    plan: { parts: parts.map(({ plan, extremes }) => ({ plan, extremes })) },
    lineage: { parts: right.parts.map(({ lineage }) => ({ plan: lineage })) },
  }
})

/** One stray word makes a file's column of ids text, and then no key of another file's matches. */
const warnIfUnlike = (left: Batch.Field, right: Batch.Field): Effect.Effect<void> => {
  if (left.type === right.type || [left, right].some(({ type }) => type === "null" || type === "mixed"))
    return Effect.void
  const types = `"${left.name}" is of type ${left.type} on the left, and "${right.name}" of type ${right.type} on the right`
  const notes = [left.note, right.note].filter((note) => note !== undefined)
  return Effect.logWarning(
    [`A join matches no rows: ${types}. Give both one type, with \`types\` or \`map\`.`, ...notes].join("\n"),
  )
}

const join = <S extends Row, E, E2>(
  table: AnyTable<E>,
  side: RightSide<Row, E2>,
  options: Join,
  keepUnmatched: boolean,
) =>
  Effect.gen(function* () {
    warnOfUnknownOptions(keepUnmatched ? "DTable.leftJoin" : "DTable.innerJoin", options, JOIN_OPTIONS)
    const on = Table.listOf(options?.on ?? [])
    const rightOn = Table.listOf(options?.rightOn ?? on)
    if (on.length === 0) return yield* invalid("A join needs `on`: the name of a key column, or several.")
    if (on.length !== rightOn.length) return yield* invalid("`on` and `rightOn` must name equally many columns.")
    const left = yield* Run.shaped(table)
    const leftKeys = yield* Table.findColumns(left.columns, on, "The left side")
    const right = yield* reach(side, rightOn, options)
    const rightKeys = yield* Table.findColumns(right.columns, rightOn, "The right side")
    for (const [i, key] of leftKeys.entries()) yield* warnIfUnlike(key, rightKeys[i]!)

    const columns = [...left.columns]
    const others = right.columns.filter(({ name }) => !rightOn.includes(name))
    const adds = others.map((column) => {
      const taken = [...columns, ...others].map(({ name }) => name)
      const clashes = left.columns.some(({ name }) => name === column.name)
      const name = clashes ? Batch.freeName(`${column.name}_right`, taken) : column.name
      columns.push({ ...column, name })
      return [name, column.name] as const
    })
    const step = { op: "join", on, rightOn, keepUnmatched, adds } as const
    const parts = left.parts.map(({ plan, lineage }) => ({
      plan: Plan.append(plan, { ...step, right: right.plan }),
      lineage: Plan.append(lineage, { ...step, right: right.lineage }),
      rows: undefined,
    }))
    return yield* Run.settle(Table.make<S, E | E2>(parts, columns))
  })

/** Every left row, once for each right row with its key, and with nulls where there is none. */
export const leftJoin: {
  <L extends Row, R extends Row, E2 = never>(
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): <E>(left: DTable<L, E>) => Owned<DTable<Joined<L, R, null>, E | E2>, E | E2>
  <L extends Row, R extends Row, E, E2 = never>(
    left: DTable<L, E>,
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): Owned<DTable<Joined<L, R, null>, E | E2>, E | E2>
} = Fn.dual(
  isDataFirst,
  <L extends Row, R extends Row, E, E2 = never>(
    left: DTable<L, E>,
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): Owned<DTable<Joined<L, R, null>, E | E2>, E | E2> => operation(join(left, right, options as Join, true)),
)

/** Each pair of a left and a right row with the same key. */
export const innerJoin: {
  <L extends Row, R extends Row, E2 = never>(
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): <E>(left: DTable<L, E>) => Owned<DTable<Joined<L, R, never>, E | E2>, E | E2>
  <L extends Row, R extends Row, E, E2 = never>(
    left: DTable<L, E>,
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): Owned<DTable<Joined<L, R, never>, E | E2>, E | E2>
} = Fn.dual(
  isDataFirst,
  <L extends Row, R extends Row, E, E2 = never>(
    left: DTable<L, E>,
    right: RightSide<R, E2>,
    options: Join<NoInfer<L>, NoInfer<R>>,
  ): Owned<DTable<Joined<L, R, never>, E | E2>, E | E2> => operation(join(left, right, options as Join, false)),
)
