/** JetStream on a disk that really fills up. Mounting one needs root. */
import { execFileSync } from "node:child_process"
import { mkdirSync, rmSync, writeFileSync } from "node:fs"
import { delimiter, dirname, join } from "node:path"
import { expect, vi } from "vitest"
import { ensureCurrentNatsServer, ensureNatsServer } from "../../../tools/natsServer.mjs"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../runtime/test/warnings.ts"
import { lastStored, openStore, writerOf } from "../../store/test/contract.ts"
import { jetstream } from "../dist/jetstream/store.js"
import { serve } from "./buckets.ts"
import { eventually, isRunning, type Rig, test } from "./rig.ts"
import { serverProcess } from "./serverProcess.ts"

allowWarnings(ANY_BUT_OPTIONS)

const smallDisk = (rig: Rig) => {
  const dir = join(rig.directory, "data")
  mkdirSync(dir)
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=8m", "tmpfs", dir])
  rig.defer(() => execFileSync("umount", ["--lazy", dir]))
  const filler = join(dir, "filler")
  const fill = () => expect(() => writeFileSync(filler, Buffer.alloc(9e6))).toThrow("ENOSPC")
  return { dir, fill, clear: () => rmSync(filler) }
}

/** One deadlocks on a full disk, and the other logs the error. */
const SERVERS = { usual: ensureNatsServer, current: ensureCurrentNatsServer }

test.for(Object.keys(SERVERS))(
  "the %s private server names a full disk, and goes on once there is room",
  async (which, { rig }) => {
    vi.stubEnv("PATH", dirname(SERVERS[which]()) + delimiter + process.env.PATH)
    rig.defer(() => vi.unstubAllEnvs())
    const { dir, fill, clear } = smallDisk(rig)
    const store = await openStore(rig, jetstream, { dir })
    const [claim, bystander] = [await store.claim("key"), await store.claim("other")]
    await Promise.all([claim.put("good"), bystander.put("good")])
    fill()
    for (const size of [100_000, 600_000])
      await expect(claim.put("x".repeat(size))).rejects.toThrow(new RegExp(`the disk that holds ${dir} on .* is full`))
    clear()
    expect(await bystander.put("later")).toBe("stored")
    expect((await store.claim("key")).text).toBe("good")
    expect(store.warnings).toEqual([expect.stringContaining("as it does on a full disk")])
  },
)

test("a private server that a full disk has stopped still ends with its program", async ({ rig }) => {
  const { dir, fill, clear } = smallDisk(rig)
  const writer = rig.run([...writerOf("jetstream", { dir }), "1000"])
  await writer.says(/^5 stored/m)
  const { pid } = serverProcess(writer.process.pid)
  fill()
  await writer.says(/StoreFailed.* is full/)
  await writer.kill()
  await eventually(() => expect(isRunning(pid)).toBe(false))
  clear()
  expect(Number((await (await openStore(rig, jetstream, { dir })).claim("key")).text)).toBe(lastStored(writer))
})

test("an outside server that a full disk has stopped is reported, and goes on after a restart", async ({ rig }) => {
  const { fill, clear } = smallDisk(rig)
  const { url, port, child } = await serve(rig)
  const store = await openStore(rig, jetstream, { url })
  const claim = await store.claim("key")
  await claim.put("good")
  fill()
  await expect(claim.put("x".repeat(100_000))).rejects.toThrow(/disk.*full.*restart the server/)
  clear()
  await child.kill()
  await serve(rig, "", port)
  expect((await store.claim("key")).text).toBe("good")
})
