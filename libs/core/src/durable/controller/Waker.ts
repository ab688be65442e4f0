/**
 * On the controller: keeps the index of what is due, and wakes each actor at its alarm's time. It holds only the alarms
 * of the pages whose time has come.
 *
 * An alarm rings by a post that stays open until the actor no longer needs it. If the actor's worker is lost meanwhile,
 * that post goes to the next, which is how messages that were being handled are taken up again.
 */

import * as Effect from "effect/Effect"
import type { Identity } from "../../actors/Self.ts"
import type { Cancel } from "../../base/Cancel.ts"
import { Deque } from "../../base/Deque.ts"
import type { StoreFailed } from "../../base/Errors.ts"
import type { Component } from "../../kernel/Feature.ts"
import type { Node } from "../../kernel/Node.ts"
import { report } from "../../kernel/outcome.ts"
import { waitFor } from "../../kernel/requests.ts"
import type { Alarm } from "../../protocol/durable.ts"
import { asStoreFailure, Stores } from "../../state/Stores.ts"
import { warnOfObstacle } from "../post/obstacles.ts"
import { handleOf, post } from "../post/post.ts"
import { Warnings } from "../post/Warnings.ts"
import { DueIndex, type IndexedAlarm, startOf } from "../stored/DueIndex.ts"
import { patienceAfter } from "../stored/patience.ts"
import { CHANGED, SIGNALS } from "../stored/signals.ts"
import { Agenda } from "./Agenda.ts"

/** Actors that are being claimed at once, so that a long outage is made up for at the store's pace. */
const WAKES_AT_ONCE = 512

/** Alarms that are cleared within this share a write of their page. */
const CLEAR_AFTER_MILLIS = 250

/** The whole index is listed once in this many polls, for the alarms that another program has left as it ended. */
const POLLS_PER_SCAN = 60

interface Ringing {
  readonly alarm: IndexedAlarm
  /** Whether an earlier run may have ended in the middle of the actor's work. */
  isSuspect: boolean
  failures: number
  /** Present while it waits for another try. */
  stopPause?: Cancel | undefined
}

export class Waker implements Component {
  readonly #node: Node
  readonly #agenda: Agenda
  #index: DueIndex | undefined
  /** The pages that it knows of, and whether their time has come. */
  readonly #pages = new Map<string, boolean>()
  readonly #alarms = new Map<string, Ringing>()
  readonly #due = new Deque<Ringing>()
  /** The ids to clear, by page. */
  readonly #cleared = new Map<string, Set<string>>()
  #waking = 0
  /** Reads and writes of the index, and wakes, that the end of the program waits for. */
  #chores = 0
  readonly #onIdle: Array<() => void> = []
  #lastChange: string | undefined

  constructor(node: Node) {
    this.#node = node
    this.#agenda = new Agenda(node)
  }

  /** Takes up the pages that earlier runs have left. */
  resume(pages: ReadonlyArray<string>): Effect.Effect<void, StoreFailed> {
    return this.#withIndex((index) => Effect.sync(() => this.#found(index, pages, true)))
  }

  set(identity: Identity, at: number): Effect.Effect<Alarm, StoreFailed> {
    return this.#withIndex((index) =>
      Effect.map(index.set(identity, at, this.#node.platform.date()), (alarm) => {
        this.#added(index, alarm)
        return { page: alarm.page, id: alarm.id, at }
      }),
    )
  }

  /** Takes up an alarm that a member has stored. */
  adopt(alarm: IndexedAlarm): Effect.Effect<void, StoreFailed> {
    return this.#withIndex((index) => Effect.sync(() => this.#added(index, alarm)))
  }

  clear({ page, id }: Alarm): void {
    this.#alarms.get(id)?.stopPause?.()
    this.#alarms.delete(id)
    if (this.#cleared.size === 0) this.#node.after(CLEAR_AFTER_MILLIS, () => this.#writeCleared())
    this.#cleared.set(page, (this.#cleared.get(page) ?? new Set<string>()).add(id))
  }

  /** Messages may have been waiting for the actor that is about to start under that name. */
  nameWasClaimed(name: string): void {
    for (const ringing of this.#alarms.values()) {
      const { kind, key } = ringing.alarm.identity
      if (kind === "named" && key === name && ringing.stopPause) this.#queue(ringing)
    }
  }

  /** A replica has joined, and may have the definitions for which messages have been waiting. */
  codeHasCome(): void {
    for (const ringing of this.#alarms.values()) if (ringing.stopPause) this.#queue(ringing)
  }

  finishSends(): Effect.Effect<void> | undefined {
    this.#agenda.runDue()
    this.#writeCleared()
    return this.#chores > 0 ? waitFor<void, never>((answer) => this.#whenIdle(answer.reply)) : undefined
  }

  #whenIdle(done: () => void): void {
    if (this.#chores === 0) done()
    else this.#onIdle.push(done)
  }

  #chore(effect: Effect.Effect<unknown>): void {
    this.#chores++
    this.#node.fork(effect).addObserver(() => {
      if (--this.#chores === 0) for (const done of this.#onIdle.splice(0)) done()
    })
  }

  #withIndex<A>(use: (index: DueIndex) => Effect.Effect<A, StoreFailed>): Effect.Effect<A, StoreFailed> {
    const node = this.#node
    return Effect.flatMap(node.get(Stores).side, (side) => {
      if (this.#index) return use(this.#index)
      const index = (this.#index = new DueIndex(side, (effect) => node.fork(effect)))
      this.#pollLater(index, asStoreFailure(side.read(SIGNALS, CHANGED)), 1)
      return use(index)
    })
  }

  #pollLater(index: DueIndex, change: Effect.Effect<{ revision: string } | undefined, StoreFailed>, poll: number) {
    const node = this.#node
    const polled = Effect.flatMap(change, (found) => {
      if (found?.revision === this.#lastChange && poll % POLLS_PER_SCAN !== 0) return Effect.void
      return Effect.map(index.pages(), (pages) => {
        this.#lastChange = found?.revision
        this.#found(index, pages, false)
      })
    })
    node.after(node.platform.pollMillis, () =>
      node.fork(this.#warning(polled)).addObserver(() => this.#pollLater(index, change, poll + 1)),
    )
  }

  #found(index: DueIndex, pages: ReadonlyArray<string>, isFirst: boolean): void {
    const present = new Set(pages)
    for (const [page, hasCome] of this.#pages) if (hasCome && !present.has(page)) this.#pages.delete(page)
    const now = this.#node.platform.date()
    for (const page of pages) {
      if (startOf(page) <= now) this.#read(index, page, isFirst)
      else this.#expectPage(index, page)
    }
  }

  #added(index: DueIndex, alarm: IndexedAlarm): void {
    const { page } = alarm
    if (this.#pages.get(page) || startOf(page) <= this.#node.platform.date()) this.#expect(alarm, false)
    else this.#expectPage(index, page)
  }

  #expectPage(index: DueIndex, page: string): void {
    if (this.#pages.has(page)) return
    this.#pages.set(page, false)
    this.#agenda.at(startOf(page), () => this.#read(index, page, false))
  }

  #read(index: DueIndex, page: string, isFirst: boolean, failures = 0): void {
    this.#pages.set(page, true)
    const read = Effect.map(index.read(page), (alarms) => {
      for (const alarm of alarms) this.#expect(alarm, isFirst && alarm.at <= this.#node.platform.date())
    })
    const again = () =>
      this.#node.after(patienceAfter(failures + 1), () => this.#read(index, page, isFirst, failures + 1))
    this.#chore(this.#warning(Effect.tapError(read, () => Effect.sync(again))))
  }

  #expect(alarm: IndexedAlarm, isSuspect: boolean): void {
    if (this.#alarms.has(alarm.id) || this.#cleared.get(alarm.page)?.has(alarm.id)) return
    const ringing = { alarm, isSuspect, failures: 0 }
    this.#alarms.set(alarm.id, ringing)
    if (alarm.at <= this.#node.platform.date()) this.#queue(ringing)
    else this.#agenda.at(alarm.at, () => this.#queue(ringing))
  }

  #queue(ringing: Ringing): void {
    ringing.stopPause?.()
    ringing.stopPause = undefined
    this.#due.push(ringing)
    this.#pump()
  }

  #pump(): void {
    while (this.#waking < WAKES_AT_ONCE && this.#due.size > 0) {
      const ringing = this.#due.shift()
      if (!this.#alarms.has(ringing.alarm.id)) continue
      this.#waking++
      const woken = Effect.andThen(Effect.yieldNow, this.#ring(ringing, false))
      this.#chore(
        Effect.map(woken, () => {
          this.#waking--
          this.#pump()
        }),
      )
    }
  }

  #ring(ringing: Ringing, stays: boolean): Effect.Effect<void> {
    const node = this.#node
    const { alarm } = ringing
    const rung = Effect.flatMap(handleOf(node, alarm.identity), (handle) =>
      post(node, handle, { type: "wake", alarm: alarm.id, stays }, ringing.isSuspect ? "after-loss" : "first"),
    )
    return Effect.match(rung, {
      onSuccess: (isNeeded) => {
        ringing.isSuspect = false
        ringing.failures = 0
        if (!this.#alarms.has(alarm.id)) return
        if (isNeeded) node.fork(this.#ring(ringing, true))
        else this.clear(alarm)
      },
      onFailure: (error) => {
        if (!this.#alarms.has(alarm.id)) return
        warnOfObstacle(node, alarm.identity, error, ++ringing.failures)
        ringing.stopPause = node.after(patienceAfter(ringing.failures), () => this.#queue(ringing))
      },
    })
  }

  /** An alarm that stays in the index rings once more in a later run, and does no other harm. */
  #writeCleared(): void {
    for (const [page, ids] of this.#cleared) this.#chore(Effect.ignore(this.#withIndex((it) => it.clear(page, ids))))
    this.#cleared.clear()
  }

  #warning(effect: Effect.Effect<void, StoreFailed>): Effect.Effect<void> {
    const warn = (error: StoreFailed) =>
      this.#node.get(Warnings).once("index", `Durable messages may be late, and none is lost: ${report(error)}`)
    return Effect.catch(effect, (error) => Effect.sync(() => warn(error)))
  }
}
