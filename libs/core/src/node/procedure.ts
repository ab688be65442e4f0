/** Typed requests between nodes. One that a node sends to itself is a plain call. */
import * as Effect from "effect/Effect"
import type { ClusterError, WorkerLost } from "../Errors.ts"
import type { Handler, Operation, Pending } from "../wire/Link.ts"
import type { WorkerId } from "../wire/Port.ts"
import type { Node } from "./Node.ts"
import type { Cancel } from "./Platform.ts"

/** An operation that a node knows how to serve. */
export interface Service {
  readonly name: string
  /** Called once for each link and set of constants. */
  handler(node: Node, constants: ReadonlyArray<unknown>): Handler
}

/** Stops serving a request. `lost` says why, where the caller is gone. */
export type Abort = (lost?: WorkerLost) => void

export type Serve<I, O> = (node: Node, input: I, answer: Pending<O>, from: WorkerId) => Abort | void

/** Inputs and outputs are plain data, in which users' values stand sealed. */
export interface Procedure<I, O> extends Service, Operation {
  readonly serve: Serve<I, O>
}

export const procedure = <I = void, O = void>(name: string, serve: Serve<I, O>): Procedure<I, O> => ({
  name,
  constants: [],
  serve,
  handler: (node) => (request, _target, input) => {
    const abort = serve(node, input as I, request, request.from)
    request.onCancel = (lost) => {
      request.drop()
      abort?.(lost)
    }
  },
})

const nothing = (): void => {}

/** Starts a request. After it is cancelled, `answer` hears no more. */
export const ask = <I, O>(node: Node, to: WorkerId, what: Procedure<I, O>, input: I, answer: Pending<O>): Cancel => {
  try {
    if (to === node.id) return what.serve(node, input, answer, to) ?? nothing
    const link = node.link(to)
    const id = link.request(what, null, input, undefined, answer)
    return () => {
      link.cancel(id)
      link.forget(id)
    }
  } catch (error) {
    answer.fail(error as Error)
    return nothing
  }
}

const unheard: Pending = { reply: nothing, fail: nothing }

/** Sends a request whose outcome does not matter to the sender. */
export const tell = <I>(node: Node, to: WorkerId, what: Procedure<I, unknown>, input: I): void => {
  if (to === node.id) ask(node, to, what, input, unheard)
  else node.link(to).notify(what, null, input)
}

/** Starts something that answers by callback, and has its answer, or what it throws, resume a fiber. */
export const startFor = <A, E>(
  resume: (result: Effect.Effect<A, E>) => void,
  start: (answer: Pending<A>) => Cancel | void,
): Cancel | void => {
  const answer: Pending<A> = {
    reply: (value) => resume(Effect.succeed(value)),
    fail: (error) => resume(Effect.fail(error as E)),
  }
  try {
    return start(answer)
  } catch (error) {
    return answer.fail(error as Error)
  }
}

/** Waits for something that answers by callback. Interrupting the effect cancels it. */
export const waitFor = <A, E = ClusterError>(start: (answer: Pending<A>) => Cancel | void): Effect.Effect<A, E> =>
  Effect.callback<A, E>((resume) => {
    const cancel = startFor(resume, start)
    return cancel ? Effect.sync(cancel) : undefined
  })

/** `ask`, as an effect. */
export const request = <I, O, E = ClusterError>(
  node: Node,
  to: WorkerId,
  what: Procedure<I, O>,
  input: I,
): Effect.Effect<O, E> => waitFor((answer) => ask(node, to, what, input, answer))

/** Gives up waiting after a while, without cancelling: for a peer that may be computing. */
export const within = <A>(
  node: Node,
  millis: number,
  start: (done: (value?: A) => void) => void,
): Effect.Effect<A | undefined> =>
  waitFor<A | undefined, never>((answer) => {
    const cancel = node.after(millis, () => answer.reply(undefined))
    start((value) => {
      cancel()
      answer.reply(value)
    })
    return cancel
  })
