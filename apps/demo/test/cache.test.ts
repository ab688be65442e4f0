import { existsSync, statSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { Demo, folderWith } from "./demo.ts"

test("the cache serves separate programs and its own stdin, and publishes each change", async () => {
  const address = join(folderWith({}), "address.json")
  const cache = (...words: Array<string>) => new Demo(["cache", "--address", address, ...words], { TUTTI_WORKERS: "1" })
  const [server, early] = [cache(), new Demo(["cache", "--address", `${address}.absent`, "keys"])]
  expect(await early.ended()).toMatchObject({ code: 2, stderr: expect.stringContaining("Start a server") })
  await server.says(/ready/, "stderr")
  expect(statSync(address).mode & 0o777).toBe(0o600)

  const watcher = cache("watch")
  await watcher.says(/Watching/, "stderr")
  server.process.stdin.write("nonsense\nset typed by hand\n")
  await watcher.says(/^typed = by hand$/m)
  const [got, set] = await Promise.all([cache("get", "typed").ended(), cache("set", "sent", "1").ended()])
  expect([got, set]).toMatchObject([{ code: 0, stdout: "by hand\n" }, { code: 0 }])
  await watcher.says(/^sent = 1$/m)

  server.process.stdin.write("get sent\nquit\n")
  expect(await server.ended()).toMatchObject({ code: 0, stdout: "typed = by hand\nsent = 1\n1\n" })
  expect(existsSync(address)).toBe(false)
  expect(await watcher.ended()).toMatchObject({ code: 1, stderr: expect.stringContaining("out of reach") })
})
