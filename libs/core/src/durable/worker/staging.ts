/** Durable tells and cancels within a commit. They change the actor's own mail, when the commit is made. */

import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import type { Instance } from "../../actors/worker/Instance.ts"
import type { ClusterError, StoreFailed } from "../../base/Errors.ts"
import { attempt } from "../../kernel/service.ts"
import type { DurableMessage } from "../../protocol/durable.ts"
import { keyOf } from "../../state/record.ts"
import type { MailChange, Section, Writer } from "../../state/Writer.ts"
import { isSameMessage } from "../stored/entries.ts"
import { Inbox } from "./Inbox.ts"
import type { MessageQueue } from "./MessageQueue.ts"

/** A change to the actor's own waiting messages says what its id will stand for: a message, or nothing. */
interface Change extends MailChange {
  readonly own?: { readonly id: string; readonly message: DurableMessage | undefined }
}

/** `decide` gives the result and the change, if there is one. It may throw one of Tutti's errors. */
const stage = <A>(
  writer: Writer,
  decide: (queue: MessageQueue, section: Section) => readonly [A, Change?],
): Effect.Effect<A, StoreFailed | ClusterError> => {
  const { record, incarnation } = writer
  if (record.failure) return Effect.fail(record.failure)
  return Effect.flatMap(Inbox.of(incarnation.subject as Instance).opened, ({ queue }) =>
    writer.inTurn((section) =>
      Effect.flatMap(
        attempt(() => decide(queue, section)),
        ([result, change]) => {
          if (!change) return Effect.succeed(result)
          const apply = (): void => {
            change.apply()
            // Later, since what goes to other actors must find the commit under way.
            incarnation.node.platform.defer(queue.advance)
          }
          return Effect.as(writer.write(section, undefined, [{ ...change, apply }]), result)
        },
      ),
    ),
  )
}

const stagedFor = (section: Section, id: string): Change["own"] =>
  (section.findLast((change: Change) => change.own?.id === id) as Change | undefined)?.own

export const stageSend = (writer: Writer, to: Identity, message: DurableMessage) =>
  stage(writer, (queue, section) => {
    const { mail } = queue
    if (keyOf(to) !== keyOf(writer.incarnation.identity!)) {
      queue.checkRoom(mail.outgoingCount + section.allChanges, "from")
      return [undefined, { apply: () => mail.send(to, message) }]
    }
    const { id } = message
    const staged = message.rememberMillis > 0 ? stagedFor(section, id) : undefined
    if (staged?.message && !isSameMessage(staged.message, message)) throw queue.reused(message)
    if (staged ? staged.message : !queue.isNew(message, true)) return [undefined]
    queue.checkRoom(mail.schedule.size + section.allChanges, "for")
    return [undefined, { own: { id, message }, apply: () => queue.takeCommitted(message, true) }]
  })

export const stageCancel = (writer: Writer, id: string) =>
  stage(writer, (queue, section) => {
    const staged = stagedFor(section, id)
    if (staged ? !staged.message : !queue.isCancellable(id)) return [false]
    return [true, { own: { id, message: undefined }, apply: () => void queue.cancel(id) }]
  })
