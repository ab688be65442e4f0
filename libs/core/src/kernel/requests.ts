/** Typed requests between nodes. One that a node sends to itself is a plain call. */
import * as Effect from "effect/Effect"
import type { Cancel } from "../base/Cancel.ts"
import { type ClusterError, InvalidValue } from "../base/Errors.ts"
import { CONTROLLER, type WorkerId } from "../base/ids.ts"
import { FIRST_VERSION, type MessageType } from "../protocol/message.ts"
import { PING } from "../protocol/node.ts"
import { checkShape } from "../protocol/shapes.ts"
import type { Handler, Pending, Request } from "../rpc/RpcSession.ts"
import type { MessageHandler, Serve } from "./Feature.ts"
import type { Node } from "./Node.ts"

/** Serves a message that has only an input. */
export const serve = <I, O>(type: MessageType<I, O>, handle: Serve<I, O>): MessageHandler => ({
  message: type,
  serve: handle,
  bind: (node) => (request, _target, input) => {
    const abort = handle(node, input as I, request, request.from)
    request.onCancel = (lost) => {
      request.drop()
      abort?.(lost)
    }
  },
})

/** Serves a frequent message, which needs the request itself. It always comes through a session, even a node's own. */
export const serveFrames = <I, Target, Detail, Constants>(
  type: MessageType<I, unknown, unknown, Target, Detail, Constants>,
  bind: (node: Node, constants: Constants) => (request: Request, target: Target, input: I, detail: Detail) => void,
): MessageHandler => ({ message: type, bind: bind as MessageHandler["bind"] })

/** The handler for a message that a peer has named, behind the checks of its shapes. */
export const bindHandler = (node: Node, name: string, constants: ReadonlyArray<unknown>): Handler => {
  const handler = node.features.handlers.get(name)
  if (!handler) return (request) => request.fail(unknownTo(node.id, name))
  const { shapes } = handler.message
  // A user's mistake can give a request the wrong shape, so that fails the request alone, and not the session.
  const problem = shapes.constants?.problem(constants, name)
  if (problem !== undefined) return (request) => request.fail(refusal(node.id, problem))
  const handle = handler.bind(node, constants)
  return (request, target, input, detail) => {
    const problem =
      shapes.target?.problem(target, name) ?? shapes.input?.problem(input, name) ?? shapes.detail?.problem(detail, name)
    if (problem !== undefined) throw refusal(node.id, problem)
    handle(request, target, input, detail)
  }
}

const refusal = (node: WorkerId, problem: string): InvalidValue =>
  new InvalidValue({
    message: `Worker ${node} refused a request, in which ${problem} Check the arguments of the operation.`,
  })

const unknownTo = (node: WorkerId, name: string): InvalidValue =>
  new InvalidValue({
    message: `Worker ${node} does not know the operation "${name}". Run the same version of Tutti on every node.`,
  })

/** Passes on an answer from another node, once it is seen to have its shape. */
class Checked<O> implements Pending<O> {
  readonly #type: MessageType<unknown, O>
  readonly #answer: Pending<O>

  constructor(type: MessageType<unknown, O>, answer: Pending<O>) {
    this.#type = type
    this.#answer = answer
  }

  reply(value: O): void {
    checkShape(this.#type.shapes.reply, value, this.#type.name)
    this.#answer.reply(value)
  }

  item(value: unknown): void {
    checkShape(this.#type.shapes.item, value, this.#type.name)
    this.#answer.item?.(value)
  }

  fail(error: Error): void {
    this.#answer.fail(error)
  }
}

const nothing = (): void => {}

const askOnce = <I, O>(node: Node, to: WorkerId, type: MessageType<I, O>, input: I, answer: Pending<O>): Cancel => {
  try {
    if (to === node.id) {
      const handle = node.features.handlers.get(type.name)!.serve as Serve<I, O>
      return handle(node, input, answer, to) ?? nothing
    }
    const session = node.session(to)
    if (type.since > session.version) throw unknownTo(to, type.name)
    const id = session.request(type, null, input, undefined, new Checked(type, answer))
    return () => {
      session.cancel(id)
      session.forget(id)
    }
  } catch (error) {
    answer.fail(error as Error)
    return nothing
  }
}

/** Starts a request. After it is cancelled, `answer` hears no more. One to a coordinator outlives that coordinator. */
export const ask = <I, O>(
  node: Node,
  to: WorkerId,
  type: MessageType<I, O>,
  input: NoInfer<I>,
  answer: Pending<O>,
): Cancel =>
  to === CONTROLLER && node.succession
    ? node.succession.stand(answer, (heard) => askOnce(node, to, type, input, heard))
    : askOnce(node, to, type, input, answer)

/** For a request whose outcome does not matter to its sender. */
export const unheard: Pending = { reply: nothing, fail: nothing }

/** Sends a request that gets no answer. A peer that is too old for it is not sent it. */
export const tell = <I>(node: Node, to: WorkerId, type: MessageType<I>, input: NoInfer<I>): void => {
  if (to === node.id) return void ask(node, to, type, input, unheard)
  const session = node.session(to)
  if (type.since <= session.version) session.notify(type, null, input)
}

/** Calls back once the peer's version is known, so that it can be sent a later message. Its greeting precedes any answer. */
export const whenGreeted = (node: Node, peer: WorkerId, go: () => void, fail: Pending["fail"] = nothing): void => {
  if (peer === node.id || node.session(peer).version > FIRST_VERSION) go()
  else ask(node, peer, PING, undefined, { reply: () => go(), fail })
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
  type: MessageType<I, O>,
  input: NoInfer<I>,
): Effect.Effect<O, E> => waitFor((answer) => ask(node, to, type, input, answer))

/** Whether a node knows that type of message. Its greeting may be yet to come, and precedes the answer to a ping. */
export const knows = (node: Node, peer: WorkerId, { since }: MessageType): Effect.Effect<boolean, ClusterError> =>
  Effect.suspend(() => {
    const session = peer === node.id ? undefined : node.session(peer)
    if (!session || session.version >= since) return Effect.succeed(true)
    return Effect.map(request(node, peer, PING, undefined), () => node.session(peer).version >= since)
  })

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
