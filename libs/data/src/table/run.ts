/** Has the workers compute a table's partitions: a few at a time, in order, and again if a worker is lost. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { Cluster, type ClusterError, type Op, type Owned, RemoteRef, Task, WorkerLost } from "tutti"
import { isLarge, type SharedWork, share } from "../sharedWork.ts"
import * as Batch from "./columns/Batch.ts"
import { READ_RETRIES } from "./files/surveys.ts"
import { batchOf, type Shape, shapeOf } from "./plan/compute.ts"
import * as Plan from "./plan/Plan.ts"
import type { AnyTable, DTable, Part } from "./Table.ts"
import * as Table from "./Table.ts"

/** One partition is computed while the next is read. This, and not a table's size, bounds the memory in use. */
const IN_FLIGHT_PER_WORKER = 2

/** How long a failure waits for the work beside it, which tends to fail alike and would each be warned of. */
const FAILURE_GRACE = "1 second"

/** Runs `each` for a few items at a time, and gives the results in order. Of several failures, it gives the first's. */
export const inOrder = <I, A, E, R>(
  items: ReadonlyArray<I>,
  each: (item: I, index: number) => Effect.Effect<A, E, R>,
) =>
  Stream.unwrap(
    Effect.map(Cluster.workers, (workers) => {
      const quiet = Latch.makeUnsafe()
      let running = 0
      let hasFailed = false
      const start = Effect.fnUntraced(function* ([index, item]: readonly [number, I]) {
        if (hasFailed) return yield* Effect.never
        running++
        const exit = yield* Effect.exit(each(item, index))
        hasFailed ||= Exit.isFailure(exit)
        if (--running === 0 && hasFailed) quiet.openUnsafe()
        return exit
      })
      const concurrency = IN_FLIGHT_PER_WORKER * Math.max(1, workers.length)
      return Stream.mapEffect(
        Stream.mapEffect(Stream.fromArray([...items.entries()]), start, { concurrency }),
        (exit): Effect.Effect<A, E> =>
          Exit.isSuccess(exit) ? exit : Effect.andThen(Effect.timeoutOption(quiet.await, FAILURE_GRACE), exit),
      )
    }),
  )

const isTagged = (error: unknown, tag: string) => error instanceof Error && "_tag" in error && error._tag === tag

/** Uses a partition's plan, and its lineage if a worker is lost on the way. */
const recovering = <A, E, R>(part: Part, index: number, use: (plan: Plan.Plan) => Effect.Effect<A, E, R>) =>
  Effect.catch(use(part.plan), (lost): Effect.Effect<A, E | WorkerLost, R> => {
    if (!(lost instanceof WorkerLost)) return Effect.fail(lost)
    const isGone = (error: unknown) => isTagged(error, "WorkerLost") || isTagged(error, "RefReleased")
    const home = Plan.home(part.lineage)
    const size = part.rows === undefined ? "" : ` (${part.rows} rows)`
    const advice =
      home === undefined
        ? "Computing it again failed too. If it is what ends the workers, make the partitions smaller."
        : "It did not come from files, so it cannot be computed again. Make the table anew."
    const message = `Partition ${index} of a table${size} was lost with worker ${lost.worker}. ${advice}\n${lost.message}`
    return Effect.retry(use(part.lineage), { times: home === undefined ? READ_RETRIES - 1 : 0, while: isGone }).pipe(
      Effect.mapError((error) =>
        isGone(error) ? new WorkerLost({ worker: lost.worker, reason: lost.reason, message }) : error,
      ),
    )
  })

/** The partitions for one pass, in which a large function goes to each worker once. */
const sharingWork = Effect.fnUntraced(function* (parts: ReadonlyArray<Part>) {
  const shared = new Map<SharedWork<never>, SharedWork<never>>()
  for (const { plan } of parts) {
    Plan.mapWork(plan, (work) => {
      if (isLarge(work)) shared.set(work, work)
      return work
    })
  }
  if (shared.size === 0) return parts
  for (const work of shared.keys()) shared.set(work, yield* share(work))
  const change = <I>(work: SharedWork<I>) => (shared.get(work) ?? work) as SharedWork<I>
  return parts.map((part) => ({ ...part, plan: Plan.mapWork(part.plan, change) }))
})

/** Like `inOrder`, for the partitions of a table. */
const overParts = <A, E, R>(
  table: Pick<DTable, "parts">,
  each: (part: Part, index: number) => Effect.Effect<A, E, R>,
) => Stream.unwrap(Effect.map(sharingWork(table.parts), (parts) => inOrder(parts, each)))

/** The tasks' types know nothing of a user's errors, which the type of the table carries. */
type Results<A, E> = Stream.Stream<A, E | ClusterError, Cluster.Cluster>

/** A task's result for each partition. */
export const results = <I, A, E>(
  table: AnyTable<E>,
  task: Task.Task<I, A, unknown>,
  input: (plan: Plan.Plan) => I,
): Results<A, E> => {
  const call = (plan: Plan.Plan) => Task.rethrow(Task.call(task, input(plan), { on: Plan.home(plan) ?? "any" }))
  const all = () => overParts(table, (part, index) => recovering(part, index, call))
  return Stream.unwrap(Effect.map(Table.check(table), all)) as Results<A, E>
}

/** Fetches each partition, after these steps. */
export const batches = <E>(table: AnyTable<E>, ...steps: ReadonlyArray<Plan.Step>): Results<Batch.Batch, E> =>
  results(table, batchOf, (plan) => Plan.append(plan, ...steps))

export const collect = <E>(table: AnyTable<E>, ...steps: ReadonlyArray<Plan.Step>): Op<Batch.Batch, E> =>
  Effect.map(Stream.runCollect(batches(table, ...steps)), Batch.concat)

/** A table whose columns are known, and whose partitions all have them, in one order. */
export type Shaped<R extends Batch.Row, E> = DTable<R, E> & { readonly columns: ReadonlyArray<Batch.Field> }

const withShapes = <R extends Batch.Row, E>(
  parts: ReadonlyArray<Part>,
  shapes: ReadonlyArray<Shape>,
  known: DTable["columns"],
): Shaped<R, E> => {
  const columns = known ?? Batch.mergeFields(shapes.map(({ fields }) => fields))
  const select = Table.selecting(columns)
  const shaped = parts.map((part, i) => ({ ...Table.extend(part, select), rows: shapes[i]!.rows }))
  return Table.make(shaped, columns) as Shaped<R, E>
}

/** Finding the columns of work that was put off takes a pass over the table, so it is done once. */
const found = new WeakMap<AnyTable, AnyTable>()

export const shaped = <R extends Batch.Row, E>(table: DTable<R, E>): Op<Shaped<R, E>, E> =>
  Effect.gen(function* () {
    yield* Table.check(table)
    const known = table.columns === undefined ? found.get(table) : table
    if (known !== undefined) return known as Shaped<R, E>
    const shapes = yield* Stream.runCollect(results(table, shapeOf, (plan) => plan))
    const result = withShapes<R, E>(table.parts, shapes, undefined)
    found.set(table, result)
    return result
  })

/** The table, with the number of rows of each partition. */
export const counted = <R extends Batch.Row, E>(table: DTable<R, E>): Op<DTable<R, E>, E> =>
  Effect.gen(function* () {
    yield* Table.check(table)
    if (Table.knownRows(table) !== undefined) return table
    const shapes = yield* Stream.runCollect(results(table, shapeOf, (plan) => Plan.append(plan, Table.selecting([]))))
    const parts = table.parts.map((part, i) => ({ ...part, rows: shapes[i]!.rows }))
    return Table.make<R, E>(parts, table.columns)
  })

/** Computes each partition, and keeps it on its worker until the scope closes. */
export const persist = <R extends Batch.Row, E>(table: DTable<R, E>): Owned<Shaped<R, E>, E> =>
  Effect.gen(function* () {
    yield* Table.check(table)
    const workers = yield* Cluster.available
    const scope = yield* Effect.scope
    const hold = Effect.fnUntraced(function* (plan: Plan.Plan, index: number, isFirstTry: boolean) {
      const on = Plan.home(plan) ?? (isFirstTry ? workers[index % workers.length]! : "any")
      const ref = yield* Scope.provide(RemoteRef.empty<Batch.Batch>({ on, spill: true }), scope)
      yield* Task.rethrow(RemoteRef.compute(ref, batchOf, plan))
      const held = Plan.from({ kind: "held", ref })
      return { held, shape: yield* Task.call(shapeOf, held, { on: ref.owner }) }
    })
    const kept = yield* Stream.runCollect(
      overParts(table, (part, index) => {
        let tries = 0
        return recovering(part, index, (plan) => Effect.suspend(() => hold(plan, index, tries++ === 0)))
      }),
    )
    const parts = table.parts.map((part, i) => ({ ...part, plan: kept[i]!.held }))
    return withShapes<R, E>(
      parts,
      kept.map(({ shape }) => shape),
      table.columns,
    )
  }) as Owned<Shaped<R, E>, E>

export const isHeld = (table: AnyTable): boolean => table.parts.every(({ plan }) => Plan.home(plan) !== undefined)

/** Work on rows in memory is done now, and once. Work on files is put off, since its results may not fit. */
export const settle = <R extends Batch.Row, E>(table: DTable<R, E>): Owned<DTable<R, E>, E> =>
  isHeld(table) ? persist(table) : Effect.succeed(table)
