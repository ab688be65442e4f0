/** What nodes do for durable messages. Each handler loads their code first. */

import type { MessageHandler } from "../kernel/Feature.ts"
import { serve, serveFrames } from "../kernel/requests.ts"
import {
  ACTOR_POST,
  ALARM_ADOPT,
  ALARM_CLEAR,
  ALARM_SET,
  LIST_JOBS,
  LIST_KEYS,
  RUNNING_JOBS,
} from "../protocol/durable.ts"
import { trailOf } from "../rpc/SharedProgress.ts"
import { answerWith } from "../state/handlers.ts"
import { Durable, withDurable } from "./Durable.ts"

const post = serveFrames(ACTOR_POST, (node) => (request, target, input, headers) => {
  // It counts as begun from here on, so that its sender hears of a loss that it may have caused.
  node.progress.mark(trailOf(request.from, target), request.id)
  request.item(null)
  node.get(Durable).use((code) => code.receive(node, request, target, input, headers), request)
})

export const durableHandlers: ReadonlyArray<MessageHandler> = [
  post,
  serve(ALARM_SET, (node, { identity, at }, answer) =>
    answerWith(
      node,
      answer,
      withDurable((code) => node.get(code.Waker).set(identity, at)),
    ),
  ),
  serve(ALARM_ADOPT, (node, { identity, alarm }, answer) =>
    answerWith(
      node,
      answer,
      withDurable((code) => node.get(code.Waker).adopt({ ...alarm, identity })),
    ),
  ),
  serve(ALARM_CLEAR, (node, alarm, answer) => {
    node.get(Durable).use((code) => node.get(code.Waker).clear(alarm), answer)
    answer.reply()
  }),
  serve(LIST_KEYS, (node, actor, answer) =>
    answerWith(
      node,
      answer,
      withDurable((code) => code.listKeys(node, actor)),
    ),
  ),
  serve(RUNNING_JOBS, (node, task, answer) =>
    answerWith(
      node,
      answer,
      withDurable((code) => node.get(code.JobCalls).runningOf(task)),
    ),
  ),
  serve(LIST_JOBS, (node, { task, status }, answer) =>
    answerWith(
      node,
      answer,
      withDurable((code) => code.listJobs(node, task, status)),
    ),
  ),
]
