/** What the controller does for nodes that need the store. */
import * as Effect from "effect/Effect"
import { deserialize, serialize } from "../codec/codec.ts"
import type { MessageHandler } from "../kernel/Feature.ts"
import type { Node } from "../kernel/Node.ts"
import { serve } from "../kernel/requests.ts"
import type { Cluster } from "../kernel/service.ts"
import type { Claim, SideRecords } from "../plugins/Store.ts"
import { STORE_CLAIM, STORE_INVITE, STORE_REMOVE, STORE_SIDE, STORE_WRITE } from "../protocol/state.ts"
import type { Pending } from "../rpc/RpcSession.ts"
import { asStoreFailure, Stores } from "./Stores.ts"

export const answerWith = <A>(node: Node, answer: Pending<A>, effect: Effect.Effect<A, unknown, Cluster>): void =>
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

const claimFor = serve(STORE_CLAIM, (node, [key, token, isLazy], answer, holder) => {
  const stores = node.get(Stores)
  const lend = (claim: Claim) => {
    const id = ++stores.lastLent
    stores.lent.set(key, { holder, id, claim })
    return { id, place: claim.place, value: serialize(claim.value, "record", node.limits) }
  }
  answerWith(node, answer, Effect.map(stores.claim(key, token, { isLazy }), lend))
})

const writeFor = serve(STORE_WRITE, (node, [key, id, value], answer) => {
  const lent = node.get(Stores).lent.get(key)
  if (lent?.id === id) answerWith(node, answer, lent.claim.write(deserialize(value) as Uint8Array))
  else answer.reply("fenced")
})

const removeFor = serve(STORE_REMOVE, (node, [key, id], answer) => {
  const { lent } = node.get(Stores)
  const held = lent.get(key)
  if (held?.id !== id) return answer.reply()
  lent.delete(key)
  answerWith(node, answer, held.claim.remove?.() ?? Effect.void)
})

const sideFor = serve(STORE_SIDE, (node, [method, args], answer) => {
  const call = (side: SideRecords): Effect.Effect<unknown, unknown> =>
    Reflect.apply(side[method], side, deserialize(args) as Array<unknown>)
  const result = Effect.flatMap(node.get(Stores).side, call)
  answerWith(
    node,
    answer,
    Effect.map(result, (value) => serialize(value, "record", node.limits)),
  )
})

export const storeHandlers: ReadonlyArray<MessageHandler> = [invite, claimFor, writeFor, removeFor, sideFor]
