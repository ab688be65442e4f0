/**
 * The control plane: all that one node decides for the cluster, as one state machine. Events come in with their time,
 * and commands go out. Nothing in this folder does I/O, reads a clock or calls back: ../Controller.ts is its driver.
 */

import type { Command, Event, Request } from "./events.ts"
import * as groups from "./groups.ts"
import * as launches from "./launches.ts"
import * as membership from "./membership.ts"
import * as names from "./names.ts"
import { rebuilt } from "./rebuild.ts"
import * as replicas from "./replicas.ts"
import * as scaling from "./scaling.ts"
import * as shards from "./shards.ts"
import type { State } from "./state.ts"
import * as topics from "./topics.ts"

const cancel = (state: State, request: Request): void => {
  if (request.type === "watch") state.admitted.get(request.id)?.watchers.delete(request.request)
  else if (request.type === "launch") launches.giveUp(state, request.launch)
  else if (request.type === "locateShard") shards.stopSeeking(state, request)
  else if (request.type === "subscribe") topics.unsubscribe(state, request)
}

const apply = (state: State, event: Event): void => {
  switch (event.type) {
    case "started":
      return launches.publishCapacity(state)
    case "cancelled":
      return cancel(state, event.of)
    case "close":
      state.isClosing = true
      launches.cancelUnwanted(state, "The cluster closed")
      shards.close(state)
      return state.emit({ type: "reply", request: event.request })

    case "admitted":
      return membership.admitted(state, event)
    case "joined":
      return membership.joined(state, event)
    case "attached":
      return membership.attached(state, event.id)
    case "offered":
      return membership.offered(state, event)
    case "moduleLoaded":
      if (event.replica === undefined) return membership.moduleLoaded(state, event.module)
      return replicas.moduleLoaded(state, event.replica, event.module)
    case "retire":
      return membership.retire(state, event)
    case "dismiss":
      return launches.dismiss(state, event.id, event.dismissal)
    case "expel":
      return membership.expel(state, event)
    case "lost":
      membership.lost(state, event)
      replicas.lost(state, event.id)
      names.ownerLost(state, event.id)
      topics.disinherit(state, event.id)
      return shards.workerLost(state, event.id)
    case "watch":
      return membership.watch(state, event)
    case "answerWatch":
      return state.emit({ type: "reply", request: event.request, value: event.error })

    case "rebuilt":
      return rebuilt(state, event)
    case "caughtUp":
      return topics.disinherit(state, event.id)
    case "replicaJoined":
      return replicas.joined(state, event)
    case "replicaReady":
      return replicas.ready(state, event)
    case "drain":
      return replicas.drain(state, event)

    case "launch":
      return launches.requested(state, event)
    case "launched":
      return launches.launched(state, event)
    case "launchFailed":
      return launches.failed(state, event.launch, event.count, event.error)
    case "networkClosed":
      return launches.networkClosed(state, event.reason)
    case "startReplacements":
      return launches.startReplacements(state)

    case "claimName":
      return names.claim(state, event)
    case "freeName":
      return names.free(state, event.actor)
    case "findName":
      return names.find(state, event)

    case "locateShard":
      return shards.locate(state, event)
    case "upgradeShard":
      return shards.upgrade(state, event)
    case "shardOpened":
      return shards.opened(state, event)
    case "shardRefused":
      return shards.refused(state, event)
    case "shardLingers":
      return shards.lingers(state, event)
    case "shardClosed":
      return shards.closed(state, event)

    case "borrowList":
      return topics.borrow(state, event)
    case "subscribe":
      return topics.subscribe(state, event)
    case "leaseEnded":
      return topics.leaseEnded(state, event)

    case "surveyed":
      return groups.surveyed(state, event)
    case "startScaling":
      return scaling.start(state, event)
    case "measured":
      return scaling.measured(state, event)
    case "polled":
      return scaling.polled(state, event)
    default:
      return event satisfies never
  }
}

/** Changes the state in place, and returns what must be done, in order. */
export const step = (state: State, event: Event, now: number): ReadonlyArray<Command> => {
  state.now = now
  state.commands = []
  apply(state, event)
  if (state.commands.some(({ type }) => type === "publish")) shards.rebalance(state)
  replicas.finishDrains(state)
  return state.commands
}
