/** What the tests of all stores share. Each opening of the same settings stands for another program. */
import { join } from "node:path"
import { Effect, Exit, Scope } from "effect"
import { storeChecks } from "tutti/testing"
import { expect } from "vitest"
import { type Child, type Rig, test } from "../../transport-nats/test/rig.ts"

export const run = Effect.runPromise

export const bytes = (text: string) => Buffer.from(text)

export const textOf = (claim) => claim.value && Buffer.from(claim.value).toString()

/** Opens a store until it is closed or the test ends. */
export const openStore = async (rig: Rig, store, settings) => {
  const scope = Scope.makeUnsafe()
  const close = () => run(Scope.close(scope, Exit.void))
  const warnings: Array<string> = []
  const context = { warn: (message: string) => warnings.push(message) }
  rig.defer(close)
  const records = await run(Scope.provide(store.open(settings, context), scope))
  const claim = async (key: string, token?, options?) => {
    const claimed = await run(records.claim(key, token, options))
    return { ...claimed, text: textOf(claimed), put: (text: string) => run(claimed.write(bytes(text))) }
  }
  const accept = (invitation) => Scope.provide(store.join(invitation, context), scope)
  return { records, claim, join: accept, close, warnings }
}

export const AWKWARD_NAMES = [
  "../up",
  "a.* >",
  "two\nlines",
  "x".repeat(400),
  "Case",
  "case",
  "",
  "\ud800",
  "\ud801",
  "\0",
]

/** The command line of a process that writes until it is refused. */
export const writerOf = (kind: string, settings: object) => [
  process.execPath,
  join(import.meta.dirname, "writer.js"),
  kind,
  JSON.stringify(settings),
]

export const lastStored = ({ output }: Child): number => Number([...output.matchAll(/^(\d+) stored$/gm)].at(-1)?.[1])

/** Runs the checks of `tutti/testing`, each on the new store that `settingsFor` gives. */
export const passesStoreChecks = (store, settingsFor: (rig: Rig) => Promise<object>, isDurable = true): void => {
  for (const [at, { name }] of storeChecks({ store, settings: () => ({}) }).entries())
    test(name, ({ rig }) => storeChecks({ store, settings: () => settingsFor(rig), isDurable })[at].run())
}

export const storeContract = (kind: string, plugin, settingsFor: (rig: Rig) => Promise<object>): void => {
  passesStoreChecks(plugin, settingsFor)

  test("a writer that is frozen at any point, and thaws after a takeover, commits nothing more", async ({ rig }) => {
    const settings = await settingsFor(rig)
    const open = () => openStore(rig, plugin, settings)
    const store = await open()
    for (let round = 0; round < 2; round++) {
      const writer = rig.run(writerOf(kind, settings))
      await writer.says(/(stored\n.*){5}/)
      writer.process.kill("SIGSTOP")
      const claim = await store.claim("key")
      const mark = String(Number(claim.text) + 1000)
      await claim.put(mark)
      writer.process.kill("SIGCONT")
      await writer.exited
      expect(writer.output).toMatch(/ fenced\n$/)
      expect(lastStored(writer)).toBeLessThanOrEqual(Number(claim.text))
      expect((await (await open()).claim("key")).text).toBe(mark)
    }
  })
}
