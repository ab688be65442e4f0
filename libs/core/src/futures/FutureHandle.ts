import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { isSource, type Schemas, type TaskDefinition, type WorkSpec } from "../code/Work.ts"
import { endOfFuture } from "../deadlocks/resources.ts"
import { waitForResource } from "../deadlocks/Waits.ts"
import type { ClusterError } from "../Errors.ts"
import { unsealFailure, unsealResult } from "../execution/outcome.ts"
import { type Address, Handle, type HandleKind } from "../handles/Handle.ts"
import { released } from "../handles/HandleTable.ts"
import { own } from "../handles/place.ts"
import type { Node } from "../node/Node.ts"
import { ask, request } from "../node/procedure.ts"
import { attempt, failWith } from "../node/service.ts"
import { shown } from "../watch/waits.ts"
import { unsealError } from "../wire/codec.ts"
import type { Sealed } from "../wire/Parcel.ts"
import type { WorkerId } from "../wire/Port.ts"
import { Cell, fetchOutcome, type Notice, waitForEnd } from "./Cell.ts"
import { Readings } from "./Readings.ts"
import { fetchHeld } from "./spawn.ts"

type Step<A> = Effect.Effect<A, ClusterError>

/** The task whose result a future holds, where it has schemas by which to read that. */
interface Typing {
  readonly at: WorkSpec
  /** Known on the node that spawned it. Others find them by `at`. */
  readonly schemas?: Schemas
}

export class FutureHandle extends Handle {
  readonly node: Node
  readonly owner: WorkerId
  readonly id: number
  readonly #typing: Typing | undefined

  constructor(node: Node, owner: WorkerId, id: number, typing?: Typing) {
    super()
    this.node = node
    this.owner = owner
    this.id = id
    this.#typing = typing
  }

  /** Makes a future on this node, owned by the current scope. */
  static make(
    node: Node,
    begin: (cell: Cell) => void,
    typing?: Typing,
  ): Effect.Effect<FutureHandle, never, Scope.Scope> {
    return Effect.uninterruptible(
      Effect.suspend(() => {
        const cell = new Cell(node)
        cell.id = node.handles.add(cell)
        const future = new FutureHandle(node, node.id, cell.id, typing)
        return Effect.map(own(node, node.id, cell.id), (ownership) => {
          future.ownership = ownership
          if (!ownership.isReleased) begin(cell)
          return future
        })
      }),
    )
  }

  addressOn(): Address {
    if (this.node.isClosed) throw released(Cell.noun)
    return ["future", this.owner, this.id, this.#typing?.at ?? null]
  }

  get(): Promise<unknown> {
    return this.promise(this.node, this.value)
  }

  get value(): Step<unknown> {
    return Effect.suspend(() => {
      const readings = this.node.part(Readings)
      const read = (notice: Notice) =>
        notice[0] === "value"
          ? this.#unseal(notice[1])
          : readings.read(
              this.owner,
              this.id,
              Effect.flatMap(this.#fetch(), (it) => this.#unseal(it)),
            )
      return readings.find(this.owner, this.id) ?? Effect.flatMap(this.success, read)
    })
  }

  /** Waits for the end, and fails or is interrupted if the future was. */
  get success(): Step<Notice> {
    const { node, owner, id } = this
    const what = "for a future"
    const ended = waitForResource<Notice>(
      what,
      () => endOfFuture(owner, id),
      (answer) => ask(node, owner, waitForEnd, id, answer),
    )
    return Effect.flatMap(shown(node, ended, what, owner), (notice) => {
      if (notice[0] === "interrupted") return Effect.interrupt
      if (notice[0] !== "error") return Effect.succeed(notice)
      return Effect.flatMap(this.#schemas(), (schemas) =>
        Effect.fail(unsealFailure(schemas, this.#name, unsealError(notice[1]))),
      )
    })
  }

  get #name(): string {
    return this.#typing?.at.name ?? "a future"
  }

  /** A worker that held the value may have given it to the owner and left, so the owner is asked again. */
  #fetch(isLastTry = false): Step<Sealed> {
    return Effect.flatMap(request(this.node, this.owner, fetchOutcome, this.id), (outcome) => {
      if (outcome?.[0] !== "held") return Effect.succeed(outcome?.[1])
      const held = request(this.node, outcome[1], fetchHeld, outcome[2])
      return isLastTry ? held : Effect.catch(held, () => this.#fetch(true))
    })
  }

  #unseal(sealed: Sealed): Step<unknown> {
    return Effect.flatMap(this.#schemas(), (schemas) => attempt(() => unsealResult(schemas, this.#name, sealed)))
  }

  #schemas(): Step<Schemas> {
    const { at, schemas } = this.#typing ?? {}
    if (schemas || !at || isSource(at)) return Effect.succeed(schemas ?? {})
    const found = Effect.tryPromise({
      try: async () => (await this.node.library.find(at)) as TaskDefinition,
      catch: (error) => error,
    })
    return Effect.catch(found, failWith)
  }
}

export const futureHandles: HandleKind = {
  kind: "future",
  revive: (node, [, owner, id, at]) =>
    new FutureHandle(node, owner, id as number, at ? { at: at as WorkSpec } : undefined),
}
