/** Clients and replicas, which never ask for `reconnect`, while their coordinator changes and while no copy runs. */
import { expect, test } from "vitest"
import { allowWarnings } from "../warnings.ts"
import { type Copy, PATIENT, workersOf } from "./copies.ts"
import { send, setUpVersions } from "./versions.ts"

allowWarnings(/^(Worker|Replica|Client) \d+ /, /^Durable messages wait/)

const becomes = (copy: Copy, status: string) => expect.poll(() => copy.ask("status"), PATIENT).toBe(status)

test("clients ride out a killed leader, and the death of all copies", { timeout: 300_000 }, async () => {
  const { start, attach } = await setUpVersions()
  const leader = await start(1)
  const [other, client, hasty, sleeper] = await Promise.all([start(1), attach(), attach({ downtime: 300 }), attach()])
  await Promise.all([client, sleeper].map((it) => it.ask("subscribe")))
  expect([await other.ask("status"), await client.ask("status")]).toEqual(["connected", "connected"])
  await send(client, "Account", "deposit")

  sleeper.process.kill("SIGSTOP")
  await leader.kill()
  const deposited = send(client, "Account", "deposit", { durable: {} })
  await other.ask("publish", "during the change")
  expect(await deposited).toEqual([2])
  sleeper.process.kill("SIGCONT")
  await sleeper.says(/^gap$/m)
  await other.ask("publish", "after the gap")
  await sleeper.says(/^item after the gap$/m)

  await send(client, "Account", "balance")
  await client.ask("call", { task: "where" })
  const workers = await workersOf(other)
  other.process.kill("SIGSTOP")
  for (const { pid } of workers) process.kill(pid, "SIGKILL")
  await other.kill()
  const underWay = send(client, "Account", "deposit", { durable: {} })
  await becomes(client, "reconnecting")
  const waiting = Promise.all([
    send(client, "Account", "version"),
    client.ask("call", { task: "where" }),
    client.ask("map", "release_"),
    client.ask("jobs", 1),
  ])
  await becomes(hasty, "unreachable")
  expect(await send(hasty, "Account", "balance")).toEqual({ failed: expect.stringMatching(/^ClusterUnreachable/) })

  const heir = await start(1)
  expect([await underWay, await waiting]).toMatchObject([[3], [[1], { version: 1 }, [1], [1]]])
  await heir.ask("publish", "after the return")
  await client.says(/^item during the change$[\s\S]*^item after the gap$[\s\S]*^item after the return$/m)
  await becomes(hasty, "connected")
  expect(await send(hasty, "Account", "balance")).toEqual([3])
})

test("work waits while the server is down, and between the last copy and the next", { timeout: 300_000 }, async () => {
  allowWarnings(/NATS|JetStream|store/)
  const { server, start, attach, drain } = await setUpVersions()
  const last = await start(1)
  const client = await attach()
  await Promise.all([send(client, "Account", "balance"), client.ask("call", { task: "where" })])
  await server.kill()
  await Promise.all([becomes(last, "reconnecting"), becomes(client, "reconnecting")])
  const deposits = Promise.all([last, client].map((it) => send(it, "Account", "deposit", { durable: {} })))
  await server.restart()
  expect(await deposits).toEqual([expect.any(Array), expect.any(Array)])
  await Promise.all([becomes(last, "connected"), becomes(client, "connected")])

  await drain(last)
  const waiting = Promise.all([send(client, "Account", "deposit"), client.ask("call", { task: "where" })])
  await start(2)
  expect(await waiting).toMatchObject([[3], { version: 1 }])
})
