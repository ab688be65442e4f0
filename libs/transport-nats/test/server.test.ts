import { readdirSync, statSync } from "node:fs"
import { dirname, join } from "node:path"
import { Effect, Exit, Scope } from "effect"
import { findServer, routeTo, type ServerOptions, startServer } from "tutti/transport-nats"
import { describe, expect } from "vitest"
import { connect } from "../dist/connection.js"
import { secretBits } from "../dist/identity.js"
import { chooseAddress } from "../dist/server/address.js"
import { freshSecret, keptSecret } from "../dist/server/secret.js"
import { eventually, isRunning, type Rig, test } from "./rig.ts"
import { serverProcess } from "./serverProcess.ts"

const start = async (rig: Rig, options: Partial<ServerOptions> = {}) => {
  const scope = Effect.runSync(Scope.make())
  const close = () => Effect.runPromise(Scope.close(scope, Exit.void))
  rig.defer(close)
  const starting = startServer({ host: "127.0.0.1", secret: "s", warn: () => {}, ...options })
  return { ...(await Effect.runPromise(Scope.provide(starting, scope))), close }
}

describe("the private server", () => {
  test("opens to its secret alone, keeps that from other users, and leaves nothing behind", async ({ rig }) => {
    const secret = `a "b" $HOME \\n é ${freshSecret()}`
    const { url, close } = await start(rig, { secret })
    expect(url).toMatch(/^nats:\/\/127\.0\.0\.1:\d+$/)
    await (await connect(routeTo({ url, token: secret }))).close()
    await expect(connect(routeTo({ url }))).rejects.toThrow("refused the secret")

    const { args, pid, directory } = serverProcess()
    expect(args).not.toContain(secret.slice(-20))
    expect([directory, join(directory, "nats.conf")].map((path) => statSync(path).mode & 0o777)).toEqual([0o700, 0o600])
    await close()
    expect([isRunning(pid), statSync(directory, { throwIfNoEntry: false })]).toEqual([false, undefined])
  })

  test("comes back on its port when it is killed", async ({ rig }) => {
    const warnings: Array<string> = []
    const { url } = await start(rig, { warn: (message) => warnings.push(message) })
    process.kill(serverProcess().pid, "SIGKILL")
    await eventually(() => expect(warnings).toEqual([expect.stringContaining("is being started again")]))
    await (await eventually(() => connect(routeTo({ url, token: "s" })))).close()
  })

  test("can have JetStream", async ({ rig }) => {
    const { url } = await start(rig, { jetstreamDir: rig.directory })
    const connection = await connect(routeTo({ url, token: "s" }))
    await (await connection.jetstream().views.kv("bucket")).put("key", "value")
    await connection.close()
    expect(readdirSync(rig.directory)).toContain("jetstream")
  })

  test("says when its port is in use", async ({ rig }) => {
    const { port } = await rig.server()
    await expect(start(rig, { port })).rejects.toThrow(`127.0.0.1:${port} is in use`)
  })

  test("refuses a weak secret beyond loopback, before it listens", async ({ rig }) => {
    const options = { host: "192.0.2.1", secret: "hunter2", binary: "/nonexistent" }
    await expect(start(rig, options)).rejects.toThrow("at least 128 bits")
  })

  test("that is not installed gives the command that installs it", async () => {
    await expect(Effect.runPromise(findServer(undefined, []))).rejects.toThrow(/`.*(install|add) .*nats-server`/)
    await expect(Effect.runPromise(findServer("/nonexistent"))).rejects.toThrow("at /nonexistent")
  })
})

test.for([
  ["5f1c0a7be3d94462a8b07c15e9d2f36a", true],
  ["q8Zr-1xKp_0VtB7mLw3YcA", true],
  ["5f1c0a7be3d94462a8b07c15e9d2f36", false],
  ["ab".repeat(20), false],
  ["x".repeat(500), false],
  ["31415926535897932384626433832795", false],
  ["31415926535897932384626433832795028841", false],
] as const)("the secret %s has 128 bits: %s", ([secret, isStrong]) => {
  expect(secretBits(secret) >= 128).toBe(isStrong)
})

test("a kept secret is made once, for its owner's eyes only", ({ rig }) => {
  const path = join(rig.directory, "new/secret")
  expect(keptSecret(path)).toBe(keptSecret(path))
  expect([statSync(path).mode & 0o777, readdirSync(dirname(path))]).toEqual([0o600, ["secret"]])
})

test("the default address is the one that the machine's name stands for, and never a bridge's", () => {
  const at = (address: string, internal = false) => [{ address, internal, family: "IPv4" as const }]
  const machine = { lo: at("127.0.0.1", true), docker0: at("192.0.2.1"), eth0: at("192.0.2.2"), ib0: at("192.0.2.3") }
  expect(chooseAddress(["192.0.2.3"], machine)).toBe("192.0.2.3")
  expect(chooseAddress(["127.0.1.1"], machine)).toBe("192.0.2.2")
  expect(chooseAddress([], { lo: machine.lo, docker0: machine.docker0 })).toBe("127.0.0.1")
})
