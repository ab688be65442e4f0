/** What every store must do. Each opening of the same settings stands for another program. */
import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { Effect, Exit, Scope } from "effect"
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
  const claim = async (key: string, token?) => {
    const claimed = await run(records.claim(key, token))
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

export const storeContract = (kind: string, plugin, settingsFor: (rig: Rig) => Promise<object>): void => {
  const prepare = async (rig: Rig) => {
    const settings = await settingsFor(rig)
    return () => openStore(rig, plugin, settings)
  }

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

  test("a value outlives the program that wrote it, and any text is a key of its own", async ({ rig }) => {
    const open = await prepare(rig)
    const first = await open()
    for (const [at, key] of AWKWARD_NAMES.entries()) {
      const claim = await first.claim(key)
      expect(claim.value).toBeUndefined()
      expect([await claim.put("early"), await claim.put(`value ${at}`)]).toEqual(["stored", "stored"])
    }
    await first.close()
    const second = await open()
    for (const [at, key] of AWKWARD_NAMES.entries()) expect((await second.claim(key)).text).toBe(`value ${at}`)
    expect([...first.warnings, ...second.warnings]).toEqual([])
  })

  test.for(["the same program", "another program"])("a claim by %s fences only that key", async (who, { rig }) => {
    const open = await prepare(rig)
    const first = await open()
    const [old, bystander] = [await first.claim("key"), await first.claim("other")]
    await Promise.all([old.put("one"), bystander.put("mine")])
    const second = who === "the same program" ? first : await open()
    const young = await second.claim("key")
    expect(young.text).toBe("one")
    expect([await old.put("late"), await old.put("later"), await bystander.put("still mine")]).toEqual([
      "fenced",
      "fenced",
      "stored",
    ])
    const third = await open()
    expect([(await third.claim("key")).text, (await third.claim("other")).text]).toEqual(["one", "still mine"])
    expect(await young.put("late")).toBe("fenced")
  })

  test("a claim that a later one of its run has overtaken fails, and fences nobody", async ({ rig }) => {
    const open = await prepare(rig)
    const [successor, straggler] = [await open(), await open()]
    const held = await successor.claim("key", { run: "a", grant: 2, life: 2 })
    await held.put("one")
    await expect(straggler.claim("key", { run: "a", grant: 1, life: 3 })).rejects.toThrow("a later instance")
    expect(await held.put("two")).toBe("stored")
    await successor.close()
    await expect(straggler.claim("key", { run: "a", grant: 2, life: 1 })).rejects.toThrow("a later instance")
    expect((await straggler.claim("key", { run: "b", grant: 1, life: 1 })).text).toBe("two")
  })

  test("programs that fight for keys lose no acknowledged write", async ({ rig }) => {
    const open = await prepare(rig)
    const programs = [await open(), await open(), await open()]
    const acknowledged = { a: [], b: [] }
    const fight = async (program, key: string, name: string) => {
      for (let turn = 0; turn < 6; turn++) {
        const claim = await program.claim(key)
        const list = JSON.parse(claim.text ?? "[]")
        for (let write = 0; write < 4; write++) {
          list.push(`${name} ${turn} ${write}`)
          if ((await claim.put(JSON.stringify(list))) === "fenced") break
          acknowledged[key].push(list.at(-1))
        }
      }
    }
    await Promise.all(programs.flatMap((it, at) => ["a", "b"].map((key) => fight(it, key, `program ${at}`))))
    for (const key of ["a", "b"]) {
      expect(acknowledged[key].length).toBeGreaterThan(0)
      expect(JSON.parse((await programs[0].claim(key)).text)).toEqual(expect.arrayContaining(acknowledged[key]))
    }
  })

  test("values may be empty, or far above a broker's limit", async ({ rig }) => {
    const open = await prepare(rig)
    const [writer, reader] = [await open(), await open()]
    for (const size of [3_000_000, 0, 1_048_576, 5]) {
      const value = randomBytes(size)
      expect(await run((await writer.claim("key")).write(value))).toBe("stored")
      expect(value.equals((await reader.claim("key")).value)).toBe(true)
    }
  })

  test("a node that is invited reaches the same records", async ({ rig }) => {
    const store = await (await prepare(rig))()
    await (await store.claim("key")).put("shared")
    const joined = await run(store.join(await run(store.records.invite)))
    expect(textOf(await run(joined.claim("key")))).toBe("shared")
  })
}
