/** What only a coordinator is asked, and what it refuses. */

import { InvalidValue } from "../../base/Errors.ts"
import type { MessageHandler } from "../../kernel/Feature.ts"
import { serve, serveFrames } from "../../kernel/requests.ts"
import { ADD_FIRST, REPLICA_DRAIN, REPLICA_JOIN } from "../../protocol/membership.ts"
import type { MessageType } from "../../protocol/message.ts"
import { CAUGHT_UP } from "../../protocol/node.ts"
import { controller } from "../Controller.ts"

const join = serve(REPLICA_JOIN, (node, info, answer, id) => {
  controller(node).dispatch({ type: "replicaJoined", id, info })
  answer.reply()
})

const addFirst = serve(ADD_FIRST, (node, launch, answer) =>
  controller(node).request({ type: "launch", launch, startsCluster: true }, answer),
)

const drain = serve(REPLICA_DRAIN, (node, { graceMillis }, answer, id) =>
  controller(node).request({ type: "drain", id, graceMillis }, answer),
)

const caughtUp = serve(CAUGHT_UP, (node, _input, _answer, id) => controller(node).dispatch({ type: "caughtUp", id }))

export const coordinatorHandlers: ReadonlyArray<MessageHandler> = [join, addFirst, drain, caughtUp]

const RUNS_NO_CODE =
  "Node 1 of a replicated cluster is its coordinator, which runs no code and holds no value. Name a worker in `on`, or leave `on` out."

/** Takes the place of a handler that would run a user's code, or keep a user's value. */
export const refusing = (type: MessageType): MessageHandler =>
  serveFrames(type, () => (request) => request.fail(new InvalidValue({ message: RUNS_NO_CODE })))
