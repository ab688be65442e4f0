/** Work that runs on workers: defining it, and calling it. */

import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { trueOrFalse } from "./base/arguments.ts"
import { type ClusterError, InvalidValue, type TuttiError } from "./base/Errors.ts"
import type { WorkerId } from "./base/ids.ts"
import { demandOf, type Resources } from "./base/Resources.ts"
import { siteOf } from "./base/site.ts"
import type { AnyFunction } from "./base/source.ts"
import { available } from "./cluster/available.ts"
import { CodeRegistry } from "./cluster/CodeRegistry.ts"
import { define } from "./cluster/definitions.ts"
import type { InlineTask, Running, Task, TaskDefinition, Work } from "./cluster/Work.ts"
import { serialize } from "./codec/codec.ts"
import { store } from "./codec/Payload.ts"
import type { Codec } from "./codec/schemas.ts"
import type { Future } from "./Future.ts"
import { FutureHandle } from "./futures/caller/FutureHandle.ts"
import type { Stage } from "./futures/caller/Stage.ts"
import { followsTasks, Stages } from "./futures/caller/Stages.ts"
import { FutureEnding, startTask } from "./futures/caller/startTask.ts"
import type { Node } from "./kernel/Node.ts"
import { waitFor } from "./kernel/requests.ts"
import { type Cluster, type Op, type Owned, withLatestNode, withNode } from "./kernel/service.ts"
import { type OptionNames, warnOfUnknownOptions } from "./kernel/unknownOptions.ts"
import { CALL_OPTIONS, FUTURE_OPTIONS } from "./optionNames.ts"
import { SPAWN, type SpawnDetail } from "./protocol/futures.ts"
import { RUN, SEND, STREAM } from "./protocol/tasks.ts"
import { Background } from "./tasks/caller/Background.ts"
import { awaitResult, type CallOptions, callSiteOf, Origin, serializeInput, specFor } from "./tasks/caller/calling.ts"
import { carried } from "./tasks/caller/carried.ts"
import { consume } from "./tasks/caller/consume.ts"
import { Dispatcher } from "./tasks/caller/Dispatcher.ts"

export { isMarked, mark } from "./tasks/worker/marks.ts"
export { applyAll, local, type Portable, portable, rethrow } from "./tasks/worker/portable.ts"
export type { CallOptions, Running, Task, Work }

/** A plain function, an async one, or one that returns an effect. */
export type Body<I, A, E, R> = Giving<I, A, E, R, A> & NoInfer<Giving<I, A, E, R, Plain<A>>>

/** `Body` infers from a bare `A` and checks with `Plain`, through which a union such as `string | number` would not infer. */
type Giving<I, A, E, R, Bare> = (
  input: I,
  running: Running,
) => Effect.Effect<A, E, R | Cluster | Scope.Scope> | PromiseLike<A> | Bare

/** Keeps an effect with the wrong errors or services from passing for a plain result. */
type Plain<A> = A extends Effect.Effect<unknown, unknown, unknown> ? never : A

type ItemOf<A> = A extends
  | Stream.Stream<infer Item, unknown, unknown>
  | Iterable<infer Item>
  | AsyncIterable<infer Item>
  ? Item
  : never

export interface Definition<I, A, E, R> {
  /** Checks the input, and carries it where it is not plain data. */
  readonly input?: Codec<I>
  readonly output?: Codec<A>
  /** For `Task.stream`: the schema of each item. */
  readonly item?: Codec<ItemOf<NoInfer<A>>>
  /** Required, by the types, where the body can fail with an error that is not a `TuttiError`. */
  readonly error?: Codec<E>
  /** Times to run it again when its worker is lost. Default 0. */
  readonly retries?: number
  /** What each call holds while it runs, such as `{ gpus: 1 }`. */
  readonly resources?: Resources
  /** For `spawn`: the work is deterministic, so a result that is lost or released may be computed again. */
  readonly recompute?: boolean
  /** Stands for the code's identity, in place of its modules and packages: for workers and for checkpoints. */
  readonly version?: string
  /** Services for the body, built once for each worker and released when it leaves. */
  readonly layer?: Layer.Layer<R, unknown, Cluster>
}

const DEFINITION_OPTIONS: OptionNames<Definition<never, never, never, never>> = {
  input: true,
  output: true,
  item: true,
  error: true,
  retries: true,
  resources: true,
  recompute: true,
  version: true,
  layer: true,
}

const checkDefinition = (name: string, definition?: Pick<TaskDefinition, "resources" | "recompute">): void => {
  demandOf(name, definition?.resources)
  trueOrFalse(`\`recompute\` of "${name}"`, definition?.recompute ?? false)
}

/**
 * Defines a task. It must stand at the top level of a module, which workers then import by themselves.
 *
 * @example
 * const square = Task.make("square", (n: number) => n * n)
 */
export function make<I, A, E extends TuttiError = never>(name: string, body: Body<I, A, E, never>): Task<I, A, E>
export function make<I, A, E = never>(
  name: string,
  definition: Definition<I, A, E, never> & { readonly layer?: undefined },
  body: Body<I, A, NoInfer<E> | TuttiError, never>,
): Task<I, A, E | TuttiError>
export function make<I, A, E = never, R = never>(
  name: string,
  definition: Definition<I, A, E, R> & { readonly layer: object },
  body: Body<I, A, NoInfer<E> | TuttiError, R>,
): Task<I, A, E | TuttiError>
export function make(name: string, ...rest: Array<unknown>): Task<never, unknown, unknown> {
  const [definition, body] = (rest.length === 1 ? [{}, ...rest] : rest) as [object, TaskDefinition["body"]]
  if (typeof body !== "function")
    throw new InvalidValue({ message: `Task.make("${name}") needs a function as its last argument.` })
  warnOfUnknownOptions(`Task.make("${name}")`, definition, DEFINITION_OPTIONS)
  checkDefinition(name, definition)
  return define<TaskDefinition>({ ...definition, kind: "task", name, site: siteOf(make), body })
}

/** A task that some worker implements under this name, in any language. */
export const declare = <I, A, E = never>(name: string, definition?: Definition<I, A, E, never>): Task<I, A, E> => {
  warnOfUnknownOptions(`Task.declare("${name}")`, definition, DEFINITION_OPTIONS)
  checkDefinition(name, definition)
  return define({ ...definition, kind: "declaration", name, site: siteOf(declare) }, { mayRepeat: true })
}

/**
 * A function that travels as source. It sees its input, `captures` and the globals, and nothing else. The captures
 * are copied now, and travel to each worker once for all its calls. Unlike a closure, it needs no inspector.
 *
 * @example
 * const scale = Task.inline((x: number, { factor }) => x * factor, { factor })
 */
export const inline = <I, A, C>(
  body: (input: I, captures: C, running: Running) => A | PromiseLike<A>,
  captures?: C,
): Task<I, A> => {
  const task = { name: body.name || "a function", inline: body as AnyFunction }
  try {
    return { ...task, captures: store(serialize(captures, "captures")) } satisfies InlineTask as Task<I, A>
  } catch (unsendable) {
    return { ...task, captures: unsendable as Error } satisfies InlineTask as Task<I, A>
  }
}

/** Runs work on a worker, and waits for its result. Interrupting the call interrupts the work. */
export const call = <I, A, E = never>(work: Work<I, A, E>, input: I, options?: CallOptions): Op<A, E> => {
  warnOfUnknownOptions("Task.call", options, CALL_OPTIONS)
  const callSite = callSiteOf(call)
  return withLatestNode((node, fiber) => {
    const code = node.get(CodeRegistry).codeOf(work)
    const origin = new Origin(fiber, callSite)
    const task = specFor(code, RUN, serializeInput(node, code, input, options), options, origin)
    return awaitResult<A, E>(node, code, carried(node, task, work, RUN, options, origin), origin)
  })
}

const roomOn = (node: Node): Effect.Effect<void, ClusterError> =>
  waitFor<void>((answer) => node.get(Dispatcher).whenRoom(answer.reply))

/** Work that may be repeated for a lost result may be repeated for a lost run too, unless it kills worker after worker. */
const RECOMPUTE_RETRIES = 3

/** Starts work, and gives a future of its result. Closing the scope interrupts it. */
export const spawn = <I, A, E = never>(work: Work<I, A, E>, input: I, options?: CallOptions): Owned<Future<A, E>> => {
  warnOfUnknownOptions("Task.spawn", options, FUTURE_OPTIONS)
  const callSite = callSiteOf(spawn)
  return withNode((node, fiber) => {
    const code = node.get(CodeRegistry).codeOf(work)
    const origin = new Origin(fiber, callSite)
    const task = specFor(code, SPAWN, serializeInput(node, code, input, options), options, origin)
    const recompute = trueOrFalse("`recompute`", options?.recompute ?? code.recompute)
    const retries = recompute ? (options?.retries ?? (code.retries || RECOMPUTE_RETRIES)) : task.retries
    const futureWith = (stage?: typeof Stage) =>
      FutureHandle.make(
        node,
        (cell) => {
          const detail: SpawnDetail = recompute
            ? { ...task.detail, future: cell.id, mayHold: true, recompute }
            : { ...task.detail, future: cell.id, mayHold: retries === 0 }
          const ending = new FutureEnding(node, cell, code, origin)
          cell.isQueued = task.target === "any" || task.demand !== undefined
          if (stage) new stage(node, cell, { ...task, retries, detail }, ending, recompute).run()
          else startTask(node, cell, { ...task, detail }, ending)
          node.flusher.peersWait()
        },
        code.schemasAt && { at: code.schemasAt, schemas: code.schemas },
      )
    const isStage = recompute || followsTasks(node, task)
    const future = isStage ? Effect.flatMap(node.get(Stages).code, futureWith) : futureWith()
    return Effect.andThen(roomOn(node), future) as Owned<Future<A, E>>
  })
}

/** Starts work whose result nobody wants. A failure is logged, and the cluster waits for the work when it closes. */
export const send = <I, A, E = never>(work: Work<I, A, E>, input: I, options?: CallOptions): Op<void> =>
  withNode((node, fiber) => {
    warnOfUnknownOptions("Task.send", options, CALL_OPTIONS)
    const code = node.get(CodeRegistry).codeOf(work)
    const origin = new Origin(fiber)
    const task = specFor(code, SEND, serializeInput(node, code, input, options), options, origin)
    return Effect.map(roomOn(node), () => {
      node.get(Background).send(code, carried(node, task, work, SEND, options, origin))
      node.flusher.peersWait()
    })
  })

/**
 * Runs work once on each worker, or `on` those named, which may include node 1. The results are in order of id. For
 * one input for each worker, give a function in place of the input.
 *
 * @example
 * yield* Task.everywhere(openShard, (worker, index) => shards[index])
 */
export const everywhere = <I, A, E = never>(
  work: Work<I, A, E>,
  input: I | ((worker: WorkerId, index: number, count: number) => I),
  options?: { readonly on?: ReadonlyArray<WorkerId> },
): Op<Array<A>, E> =>
  withNode((node) => {
    warnOfUnknownOptions("Task.everywhere", options, { on: true })
    const { name, needs } = node.get(CodeRegistry).codeOf(work)
    const workers = options?.on
      ? Effect.succeed([...new Set(options.on)].sort((a, b) => a - b))
      : available(node, name, needs)
    return Effect.flatMap(workers, (ids) => {
      const inputFor = (on: WorkerId, index: number) =>
        (typeof input === "function" ? (input as AnyFunction)(on, index, ids.length) : input) as I
      return Effect.forEach(ids, (on, index) => call(work, inputFor(on, index), { on }), { concurrency: "unbounded" })
    })
  })

/**
 * The items of a body that is a generator or returns a `Stream`. The producer runs only a little ahead of the
 * consumer, and stopping early runs its finalizers. It is retried only while it has given no item.
 */
export const stream = <I, A, E = never, E2 = never>(
  work: Work<I, Stream.Stream<A, E2, Cluster | Scope.Scope> | Iterable<A> | AsyncIterable<A>, E>,
  input: I,
  options?: CallOptions,
): Stream.Stream<A, E | E2 | ClusterError, Cluster> =>
  Stream.unwrap(
    withNode((node, fiber) => {
      warnOfUnknownOptions("Task.stream", options, CALL_OPTIONS)
      const code = node.get(CodeRegistry).codeOf(work)
      const origin = new Origin(fiber)
      const task = specFor(code, STREAM, serializeInput(node, code, input, options), options, origin)
      return Effect.map(consume<A>(node, code, task, origin), (pull) => Stream.fromPull(Effect.succeed(pull)))
    }),
  )
