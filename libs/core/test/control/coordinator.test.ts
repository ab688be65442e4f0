/** A coordinator's node, whose members are only ids in whose name a test asks. */
import { Effect } from "effect"
import { Cluster } from "tutti"
import { expect, test } from "vitest"
import { simulate } from "../../../testing/test/simulate.ts"
import { startCoordinator } from "../../src/assembly/startCoordinator.ts"
import { controllerDefaults } from "../../src/control/Controller.ts"
import { CODE_RECORDS } from "../../src/protocol/code.ts"
import { JOIN, REPLICA_JOIN } from "../../src/protocol/membership.ts"

const nothing = () => {}

const elect = Effect.fnUntraced(function* (survivors: Record<number, object> = {}) {
  const { platform, limits } = yield* Cluster.Cluster
  const port = { listen: nothing, send: nothing, forget: nothing, sharesMemory: () => false }
  let roster
  const node = yield* startCoordinator({
    ...controllerDefaults,
    platform,
    limits,
    term: { epoch: 2, run: "run", lastId: 10 },
    store: { kind: "memory", settings: {} },
    openNetwork: (given) => Effect.as(Effect.succeed((roster = given)), { port, deposit: nothing }),
  })
  for (const [id, fact] of Object.entries(survivors))
    roster.readmit(Number(id), undefined, { deposits: { node: JSON.stringify(fact) } })
  roster.rebuilt()
  yield* Effect.sleep(1)
  /** The answers fill as they come. */
  const ask = (from: number, { name }: { name: string }, input: unknown) => {
    const answers: Array<unknown> = []
    const answer = (it) => answers.push(it)
    node.features.handlers.get(name)!.serve!(node, input, { reply: answer, fail: answer }, from)
    return answers
  }
  return { node, ask, admit: (): number => roster.admit(undefined) }
})

test("a worker that comes before any replica waits to hear which modules it must load", () =>
  simulate({ workers: 0 }, function* () {
    const { ask, admit } = yield* elect()
    const about = { host: "here", pid: 1 }
    const answers = ask(admit(), JOIN, { ...about, language: "javascript", offers: [], imported: 0 })
    const replica = admit()
    const settings = { modules: ["models.js"], logLevel: "Debug", keepsCallSites: false }
    ask(replica, REPLICA_JOIN, { ...about, settings })
    expect(answers).toEqual([{ ...settings, replica }])
  }))

test("a client that has yet to answer a new coordinator can be asked for its modules", () =>
  simulate({ workers: 0 }, function* () {
    const { node } = yield* elect({ 5: { kind: "node", isClient: true } })
    expect(node.session(5).version).toBeGreaterThanOrEqual(CODE_RECORDS.since)
  }))
