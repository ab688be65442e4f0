import { Effect } from "effect"
import { Actor, Cluster, InvalidConfig, Task, Tutti } from "tutti"
import { local } from "tutti/cluster-managers"
import { Setting } from "tutti/plugin"
import { threads } from "tutti/transport-local"
import { expect, test } from "vitest"
import { failure, TRANSPORTS } from "./harness.ts"
import { addByValue, Tally } from "./modules/pluginValues.js"

/** A plugin that notes the settings with which it is opened. */
const noting = (plugin, opened) => ({
  ...plugin,
  settings: Setting.object({ tag: Setting.string }),
  open(settings, context) {
    opened.push(settings)
    return plugin.open({}, context)
  },
})

test("a transport can be a value, alone or with settings", async () => {
  const opened = []
  const transport = noting(threads, opened)
  for (const choice of [transport, { kind: transport, tag: "a" }]) {
    const call = Task.call((n) => n + 1, 1)
    expect(await Tutti.runPromise(call, { transport: choice, workers: 1 })).toBe(2)
  }
  expect(opened).toEqual([{}, { tag: "a" }])
})

test("the settings of a value are checked, and so is the value", async () => {
  const plugin = noting(local, [])
  const problemOf = async (options) =>
    (await Effect.runPromise(failure(InvalidConfig, Tutti.settings(options)))).message
  for (const key of ["transport", "manager", "store"]) {
    expect(await problemOf({ [key]: { kind: plugin, tga: "a" } })).toMatch(/^In the options in code: .*tga.*tag/)
    expect(await problemOf({ [key]: { open() {} } })).toMatch(`given as the ${key} must have "settings"`)
  }
})

test("managers that are values start workers, each its own, and only the controller can give one", async () => {
  const opened = [[], [], []]
  const [main, group, added] = opened.map((list) => noting(local, list))
  const program = Effect.gen(function* () {
    yield* Cluster.add(1, { manager: { kind: added, tag: "c" } })
    expect(yield* Cluster.workers).toHaveLength(3)
    expect((yield* failure(InvalidConfig, Cluster.add(1, { manager: { kind: added, tag: 1 } }))).message).toMatch("tag")
    expect((yield* failure(InvalidConfig, Task.call(addByValue))).message).toMatch("only the controller")
  })
  await Tutti.runPromise(program, { manager: main, workers: 1, groups: [{ workers: 1, manager: group }] })
  expect(opened).toEqual([[{}], [{}], [{ tag: "c" }]])
})

test.each(TRANSPORTS)("workers use a store that is a value through the controller: %s", async (transport) => {
  const records = new Map()
  const claim = (key) =>
    Effect.sync(() => ({
      value: records.get(key),
      place: "a map",
      write: (value) =>
        Effect.as(
          Effect.sync(() => records.set(key, new Uint8Array(value))),
          "stored",
        ),
    }))
  const store = {
    settings: Setting.object({}),
    open: () => Effect.succeed({ claim, invite: Effect.succeed("come") }),
    join: () => Effect.die("no worker has this code"),
  }
  const add = Actor.entity(Tally, "ann").ask.add(5)
  expect(await Tutti.runPromise(add, { transport, store, workers: 1 })).toBe(5)
  expect(await Tutti.runPromise(add, { transport: "in-process", store, workers: 1 })).toBe(10)
})
