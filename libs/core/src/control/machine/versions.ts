/**
 * Which code an entity runs while replicas of different versions overlap, and on which workers.
 *
 * - A shard opens with the definition of the newest replica that has one, and keeps that code until it moves.
 * - It opens on a worker whose own replica has the same code, or on one that joined by itself. For want of both, any
 *   worker will do, and is sent the modules.
 * - A replica's code counts once its first workers have joined, so a copy that cannot start migrates no state.
 *
 * An actor that only the modules of `load` define runs its worker's code, whose version is that of all those modules.
 */

import { fnv } from "../../base/fnv.ts"
import type { WorkerId } from "../../base/ids.ts"
import { JAVASCRIPT } from "../../cluster/canRun.ts"
import { digestOf } from "../../protocol/code.ts"
import type { Offered, ProgramCode } from "../../protocol/membership.ts"
import type { Reference } from "../../protocol/tasks.ts"
import { workersOf } from "./membership.ts"
import type { Replica, State } from "./state.ts"

const seniorityOf = ({ id, info }: Replica): number => info.firstId ?? id

/** The replicas that stay, and then those that are leaving, each with the newest first. */
export const byPreference = ({ replicas }: State): Array<Replica> =>
  [...replicas.values()].sort((a, b) => Number(a.isLeaving) - Number(b.isLeaving) || seniorityOf(b) - seniorityOf(a))

const definitionIn = (replica: Replica | undefined, kind: string, name: string): Offered | undefined =>
  replica?.info.code?.definitions.find((it) => it.name === name && it.kind === kind)

/** That of the `preferred` replica, unless it is going or has none, and otherwise that of the newest. */
export const definitionOf = (state: State, kind: string, name: string, preferred?: WorkerId): Offered | undefined => {
  const first = preferred === undefined ? undefined : state.replicas.get(preferred)
  for (const replica of first?.isLeaving === false ? [first, ...byPreference(state)] : byPreference(state)) {
    const definition = definitionIn(replica, kind, name)
    if (definition) return definition
  }
  return undefined
}

/** Equal for equal code, wherever its files lie. */
const versionOf = ({ identity, ids = [] }: Reference): string =>
  identity?.startsWith("version ") ? identity : String([identity, ...ids.map(digestOf)])

/** For people, who tell by it which replicas run the same code. */
export const shortDigestOf = ({ definitions, loaded }: ProgramCode): string => {
  const versions = definitions.map((it) => `${it.kind} ${it.name} ${versionOf(it)}`).sort()
  return (fnv(JSON.stringify([versions, loaded])) >>> 0).toString(16).padStart(8, "0")
}

const replicaOf = (state: State, worker: WorkerId): Replica | undefined =>
  state.replicas.get(state.admitted.get(worker)?.launch?.replica ?? worker)

/** The version of the actor that each replica brings, the newest first. */
const versionsOf = (state: State, name: string): Map<Replica, string> => {
  const replicas = byPreference(state)
  const defined = replicas.flatMap((replica) => {
    const definition = definitionIn(replica, "actor", name)
    return definition ? [[replica, versionOf(definition)] as const] : []
  })
  if (defined.length > 0) return new Map(defined)
  const offering = new Set(workersOf(state).flatMap(({ offers, replica }) => (offers.includes(name) ? [replica] : [])))
  return new Map(replicas.flatMap((it) => (it.info.code && offering.has(it.id) ? [[it, it.info.code.loaded]] : [])))
}

const isOfLostReplica = (state: State, { ofReplica, client }: Reference): boolean =>
  ofReplica === true && !state.replicas.has(client!)

/** What a shard opens with. The code that a sender has named serves only where no replica defines the actor. */
export const codeFor = (state: State, named: Reference): Reference => {
  const { kind, name, isDeclared } = named
  const newest = definitionOf(state, "actor", name)
  if (newest) return { ...newest, isDeclared }
  return isOfLostReplica(state, named) ? { kind, name } : named
}

/** The same code, as the worker's own replica has it, if it does. The worker then finds it in its files. */
export const codeOn = (state: State, code: Reference, worker: WorkerId): Reference => {
  const own = code.ofReplica && definitionIn(replicaOf(state, worker), "actor", code.name)
  return own && versionOf(own) === versionOf(code) ? own : code
}

/** Those of the workers whose own replica has the newest version of the actor. */
export const withNewest = (state: State, name: string, workers: ReadonlyArray<WorkerId>): Array<WorkerId> => {
  const versions = versionsOf(state, name)
  const [newest] = versions.values()
  return newest === undefined ? [] : workers.filter((id) => versions.get(replicaOf(state, id)!) === newest)
}

/** Of the workers that can run the code, those on which its shards open. */
export const preferred = (state: State, code: Reference, workers: ReadonlyArray<WorkerId>): ReadonlyArray<WorkerId> => {
  const own = new Set(withNewest(state, code.name, workers))
  // One that joined by itself is sent a program's definition, but has loaded its modules once and for all.
  const takesNewest = code.ofReplica || !overlap(state, code.name)
  const best = workers.filter((id) => own.has(id) || (takesNewest && !replicaOf(state, id)))
  return own.size > 0 || (code.ofReplica && best.length > 0) ? best : workers
}

/** Whether replicas differ in their version of the actor, or in whether they have it. */
export const overlap = (state: State, name: string): boolean => {
  const versions = versionsOf(state, name)
  return new Set(versions.values()).size > 1 || (versions.size > 0 && versions.size < state.replicas.size)
}

/** Whether the shard would open with other code than it runs on that worker. */
export const isOutdated = (state: State, running: Reference, worker: WorkerId): boolean => {
  const { name, ofReplica } = running
  const newest = definitionOf(state, "actor", name)
  const isJavaScript = state.admitted.get(worker)?.member?.language === JAVASCRIPT
  if (newest) return isJavaScript && !(ofReplica && versionOf(running) === versionOf(newest))
  return overlap(state, name) && withNewest(state, name, [worker]).length === 0
}

/** Whether it is a replica's code that no replica has any longer. */
export const isAbandoned = (state: State, running: Reference): boolean =>
  isOfLostReplica(state, running) && ![...versionsOf(state, running.name).values()].includes(versionOf(running))
