/** What the controller does for nodes that need the store. */
import * as Effect from "effect/Effect"
import { deserialize, serialize } from "../codec/codec.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { serve } from "../kernel/requests.ts"
import type { Claim } from "../plugins/Store.ts"
import { STORE_CLAIM, STORE_INVITE, STORE_WRITE } from "../protocol/state.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { asStoreFailure, Stores } from "./Stores.ts"

const answerWith = <A>(node: Node, answer: Pending<A>, effect: Effect.Effect<A, unknown>): void =>
  void node.fork(
    Effect.match(asStoreFailure(effect), {
      onSuccess: (value) => answer.reply(value),
      onFailure: (error) => answer.fail(error),
    }),
  )

const invite = serve(STORE_INVITE, (node, _, answer) => {
  const { open, choice } = node.get(Stores)
  const terms = (invitation: unknown) => ({ kind: choice.kind, invitation: serialize(invitation, "invitation") })
  answerWith(
    node,
    answer,
    Effect.flatMap(open, (store) => (store.invite ? Effect.map(store.invite, terms) : Effect.undefined)),
  )
})

const claimFor = serve(STORE_CLAIM, (node, [key, token], answer, holder) => {
  const stores = node.get(Stores)
  const lend = (claim: Claim) => {
    const id = ++stores.lastLent
    stores.lent.set(key, { holder, id, write: claim.write })
    return { id, place: claim.place, value: serialize(claim.value, "record", node.limits) }
  }
  answerWith(node, answer, Effect.map(stores.claim(key, token), lend))
})

const writeFor = serve(STORE_WRITE, (node, [key, id, value], answer) => {
  const claim = node.get(Stores).lent.get(key)
  if (claim?.id === id) answerWith(node, answer, claim.write(deserialize(value) as Uint8Array))
  else answer.reply("fenced")
})

export const storeHandlers: ReadonlyArray<MessageHandler> = [invite, claimFor, writeFor]
