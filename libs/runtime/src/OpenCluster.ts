/** A cluster for code that knows only promises. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { NoWorkers, warnOfUnknownOptions } from "tutti/plugin"
import { Actor, Cluster, contactOf, nodeOf, type Op, Parallel, type Service, Task, type Work } from "#core"
import { onReplInterrupt } from "./repl.ts"

export type Program<A, E> = Effect.Effect<A, E, Cluster.Cluster | Scope.Scope>

interface Abortable {
  /** Aborting it interrupts the work, and the promise rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined
}

type Promised<Senders> = {
  readonly [Name in keyof Senders]: Senders[Name] extends (...message: infer Message) => Op<infer A, unknown>
    ? (...message: Message) => Promise<A>
    : never
}

/** An entity whose `ask` and `tell` give promises. */
export interface PromisedRef<H> {
  /** Sends a message, and waits for the handler's result. */
  readonly ask: Promised<Actor.Ref<H>["ask"]>
  /** Sends a message, and waits only for room in the mailbox. */
  readonly tell: Promised<Actor.Ref<H>["tell"]>
}

/** A cluster that stays open until it is closed. A promise rejects with the error that the effect would fail with. */
export interface OpenCluster extends AsyncDisposable {
  /** `Task.call`: runs work on a worker, and gives its result. */
  call<I, A>(work: Work<I, A, unknown>, input: I, options?: Task.CallOptions & Abortable): Promise<A>
  /** `Parallel.map`: the result for each item, in order. */
  map<I, A>(
    items: Iterable<I>,
    work: Work<I, A, unknown>,
    options?: Parallel.MapOptions<NoInfer<I>, A> & Abortable,
  ): Promise<Array<A>>
  /** `Actor.entity`: the one actor for this key in the cluster. With `durable`, its messages go through `Actor.durable`. */
  entity<H>(
    actor: Actor.Actor<string, H, unknown> | Actor.Actor<void, H, unknown>,
    key: string,
    durable?: Actor.DurableOptions,
  ): PromisedRef<H>
  /** Runs any effect. What it makes lasts until `close`, unless it is scoped. */
  run<A, E>(program: Program<A, E>, options?: Abortable): Promise<A>
  /** `Cluster.connection`: whether this program is in touch with its cluster now. */
  connection(): Cluster.Connection
  /** Calls the listener with the present `connection`, and at each change of its status. It returns what stops that. */
  watchConnection(listener: (connection: Cluster.Connection) => void): () => void
  /** Interrupts the runs that are left, and ends the workers that this program started. */
  close(): Promise<void>
}

const closed = () =>
  new NoWorkers({ message: "The cluster has closed, so this run cannot go on. Wait for runs before `close`." })

/** A reference does not know its handlers' names, so neither does this. With no `then`, it passes through a promise. */
const promised = <Senders extends object>(senders: Senders, run: OpenCluster["run"]): Promised<Senders> =>
  new Proxy({} as Promised<Senders>, {
    get(_, handler) {
      const send = Reflect.get(senders, handler) as ((message: unknown) => Op<unknown>) | undefined
      return send && ((message: unknown) => run(send(message)))
    },
  })

/** Starts a node in a scope of its own, which `close` closes. */
export const keepOpen = async (start: Effect.Effect<Service, unknown, Scope.Scope>): Promise<OpenCluster> => {
  const scope = Scope.makeUnsafe()
  const service = await Effect.runPromise(
    Effect.onError(Scope.provide(start, scope), (cause) => Scope.close(scope, Exit.failCause(cause))),
  )
  const context = Context.add(nodeOf(service).context, Cluster.Cluster, service)
  const contact = contactOf(service)
  const made = Scope.forkUnsafe(scope)
  const runs = Scope.forkUnsafe(scope, "parallel")
  /** For each run that is under way, what interrupts it with a reason. */
  const running = new Set<(reason: unknown) => void>()
  const stopListening = onReplInterrupt((reason) => {
    for (const interrupt of running) interrupt(reason)
  })
  let closing: Promise<void> | undefined

  const run: OpenCluster["run"] = (program, options) =>
    new Promise((resolve, reject) => {
      warnOfUnknownOptions("OpenCluster.run", options, { signal: true })
      if (closing) return reject(closed())
      const signal = options?.signal
      const fiber = Effect.runForkWith(context)(Scope.provide(program, made), { signal })
      let why: unknown
      const interrupt = (reason: unknown): void => {
        why = reason
        fiber.interruptUnsafe()
      }
      running.add(interrupt)
      Fiber.runIn(fiber, runs).addObserver((exit) => {
        running.delete(interrupt)
        if (Exit.isSuccess(exit)) resolve(exit.value)
        else if (!Cause.hasInterruptsOnly(exit.cause)) reject(Cause.squash(exit.cause))
        else if (signal?.aborted) reject(signal.reason)
        else reject(why ?? (scope.state._tag === "Closed" ? closed() : Cause.squash(exit.cause)))
      })
    })

  /** Work whose signal has aborted already is not sent. */
  const perform = <A, Options extends Abortable>(
    options: Options | undefined,
    operation: (options: Omit<Options, "signal">) => Op<A, unknown>,
  ): Promise<A> => {
    const { signal, ...others } = options ?? ({} as Options)
    if (signal?.aborted) return Promise.reject(signal.reason)
    return run(
      Effect.suspend(() => operation(others)),
      { signal },
    )
  }

  const close = (): Promise<void> => {
    stopListening()
    closing ??= Effect.runPromise(Scope.close(scope, Exit.void))
    return closing
  }

  return {
    call: (work, input, options) => perform(options, (others) => Task.call(work, input, others)),
    map: (items, work, options) => perform(options, (others) => Parallel.map(items, work, others)),
    entity(actor, key, durable) {
      const ref = Actor.entity(actor, key)
      const { ask, tell }: Actor.AnyRef = durable === undefined ? ref : Actor.durable(ref, durable)
      return { ask: promised(ask, run), tell: promised(tell, run) } as never
    },
    run,
    connection: () => contact.state,
    // A listener that throws must not do so in the midst of a reconnection.
    watchConnection: (listener) => contact.watch((state) => queueMicrotask(() => listener(state))),
    close,
    [Symbol.asyncDispose]: close,
  }
}
