import * as Effect from "effect/Effect"
import { turnToSet } from "../deadlocks/resources.ts"
import { waitForResource } from "../deadlocks/Waits.ts"
import { InvalidValue } from "../Errors.ts"
import { executionOf } from "../execution/Execution.ts"
import { type Address, Handle, type HandleId, type HandleKind } from "../handles/Handle.ts"
import { released } from "../handles/HandleTable.ts"
import type { Node } from "../node/Node.ts"
import { ask, request } from "../node/procedure.ts"
import { attempt, type Op, withNode } from "../node/service.ts"
import { seal, unseal } from "../wire/codec.ts"
import type { WorkerId } from "../wire/Port.ts"
import { Slot } from "./Slot.ts"
import { readSlot, refuseReentry, writeSlot } from "./services.ts"

export class RefHandle extends Handle {
  readonly owner: WorkerId
  readonly id: HandleId
  /** Absent from `RemoteRef.named`, which knows no cluster. */
  readonly #node: Node | undefined

  constructor(node: Node | undefined, owner: WorkerId, id: HandleId) {
    super()
    this.#node = node
    this.owner = owner
    this.id = id
  }

  addressOn(): Address {
    if (this.ownership) this.ownership.wasPassed = true
    return ["ref", this.owner, this.liveId]
  }

  /** Throws for a reference of a cluster that has closed, whose id could mean something else in this one. */
  get liveId(): HandleId {
    if (typeof this.id === "number" && this.#node?.isClosed) throw released(Slot.noun)
    return this.id
  }

  get(): Promise<unknown> {
    return this.#promise(this.read())
  }

  set(value: unknown): Promise<void> {
    return this.#promise(this.write([value]))
  }

  read(): Op<unknown> {
    return withNode((node) =>
      Effect.flatMap(request(node, this.owner, readSlot, this.liveId), (sealed) => attempt(() => unseal(sealed))),
    )
  }

  /** With no value, it unsets. */
  write(value: readonly [unknown] | undefined): Op<void> {
    return withNode((node, fiber) => {
      const { owner, liveId: id } = this
      refuseReentry(executionOf(fiber), owner, [id])
      const input = value ? ([id, seal(value[0], "value", node.limits)] as const) : ([id] as const)
      return waitForResource<void>(
        "for its turn to set a reference",
        () => turnToSet(node.id, owner, id),
        (answer) => ask(node, owner, writeSlot, input, answer),
      )
    })
  }

  #promise<A>(effect: Op<A>): Promise<A> {
    if (this.#node) return this.promise(this.#node, effect)
    const message = `The variable "${this.id}" knows no cluster until it is passed to a task. Use RemoteRef.get and RemoteRef.set here.`
    return Promise.reject(new InvalidValue({ message }))
  }
}

export const refHandles: HandleKind = { kind: "ref", revive: (node, [, owner, id]) => new RefHandle(node, owner, id) }
