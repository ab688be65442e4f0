/** Clusters on servers that are set up otherwise than by default. */
import { Cluster, Tutti } from "tutti"
import { describe, expect } from "vitest"
import { ensureCurrentNatsServer } from "../../../../tools/natsServer.mjs"
import { open, type Rig, test, worker } from "../../../host/test/hosts/clusters.ts"
import * as tasks from "../../../host/test/hosts/tasks.js"
import { certify, tlsBlock } from "../certificates.ts"
import type { Server } from "../rig.ts"

const start = (settings: object) => Tutti.open({ transport: { kind: "nats", ...settings }, workers: 0 })

describe("a server with handshake_first", () => {
  const serve = async (rig: Rig, settings: string) => {
    const identity = certify(rig, "IP:127.0.0.1")
    const { port } = await rig.server(tlsBlock(identity, settings), -1, ensureCurrentNatsServer())
    return { url: `tls://127.0.0.1:${port}`, ca: identity.cert, identity }
  }

  test("serves a program, its hosts and a worker that joins by itself", async ({ rig }) => {
    const { url, ca } = await serve(rig, "handshake_first: true, timeout: 20")
    const cluster = await open(rig, { transport: { kind: "nats", url, tls: { ca, handshakeFirst: true } }, workers: 1 })
    worker(rig, url, "--tls-ca", ca, "--tls-first")
    await cluster.run(Cluster.awaitWorkers(2))
    expect(await cluster.call(tasks.echoThrough, { on: 3, value: "far" }, { on: 2 })).toBe("far")
    await cluster.close()
  })

  test("is named by the error of a program that lacks the setting, or has it for another server", async ({ rig }) => {
    const [first, usual] = [await serve(rig, "handshake_first: true, timeout: 0.2"), await serve(rig, "timeout: 20")]
    await expect(start({ url: first.url, tls: { ca: first.ca } })).rejects.toThrow(
      /sent no greeting.*handshake_first, set `tls.handshakeFirst`/,
    )
    await expect(start({ url: usual.url, tls: { ca: usual.ca, handshakeFirst: true } })).rejects.toThrow(
      /has no handshake_first, leave `tls.handshakeFirst` \(--tls-first\) out/,
    )
  })

  test("has its certificate checked against the URL, and may demand the client's", async ({ rig }) => {
    const { url, ca, identity } = await serve(rig, "handshake_first: true, verify: true, timeout: 20")
    const tls = { ca, handshakeFirst: true }
    await expect(start({ url, tls })).rejects.toThrow("demands a client certificate")
    await expect(start({ url: url.replace("127.0.0.1", "localhost"), tls: { ...tls, ...identity } })).rejects.toThrow(
      "is not trusted",
    )
    await open(rig, { transport: { kind: "nats", url, tls: { ...tls, ...identity } }, workers: 0 })
  })
})

// Server 2.9 lets a message that is too large through. It is in `npm run test:nats` that these meet one that does not.
describe("leaf nodes whose max_payload differs from their hub's", () => {
  const SMALL = "max_payload: 8192"
  const value = "x".repeat(1_000_000)

  const hubWithLeaves = async (rig: Rig, hubConfig: string, leafConfig: string) => {
    const hub = await rig.server(`${hubConfig}\nleafnodes { listen: "127.0.0.1:-1" }`)
    const [, address] = await hub.child.says(/leafnode connections on (\S+)/)
    const leaf = () => rig.server(`${leafConfig}\nleafnodes { remotes: [{ url: "nats://${address}" }] }`)
    const leaves = await Promise.all([leaf(), leaf()])
    await hub.child.says(/(Leafnode connection created[\s\S]*){2}/)
    return { hub, leaves }
  }

  /** Sends a large value each way between the controller, its own host, and a host on each of the other servers. */
  const exchange = async (rig: Rig, home: Server, others: Array<Server>, settings = {}) => {
    const cluster = await open(rig, { transport: { kind: "nats", url: home.url, ...settings }, workers: 1 })
    for (const { url } of others) worker(rig, url)
    await cluster.run(Cluster.awaitWorkers(1 + others.length))
    const ids = (await cluster.workers()).map(({ id }) => id)
    for (const [at, id] of ids.entries()) {
      const on = ids[(at + 1) % ids.length]
      expect((await cluster.call(tasks.echoThrough, { on, value }, { on: id })) === value).toBe(true)
    }
    await cluster.close()
  }

  const violations = (...servers: Array<Server>) =>
    servers.flatMap(({ child }) => child.output.match(/.*(maximum payload|leafnode connection closed).*/gi) ?? [])

  test("keep their links when they take less", async ({ rig }) => {
    const { hub, leaves } = await hubWithLeaves(rig, "", SMALL)
    await exchange(rig, hub, [leaves[0]])
    await exchange(rig, leaves[1], [hub])
    expect(violations(hub, ...leaves)).toEqual([])
  })

  test("and when the hub between them takes less, if the controller is on it or is told", async ({ rig }) => {
    const { hub, leaves } = await hubWithLeaves(rig, SMALL, "")
    await exchange(rig, hub, leaves)
    await exchange(rig, leaves[0], [leaves[1]], { maxPayload: 8192 })
    expect(violations(hub, ...leaves)).toEqual([])
  })
})

test("a worker says that its server is full, and joins once there is room", async ({ rig }) => {
  const { url } = await rig.server("max_connections: 2")
  const named = (cluster: string) => open(rig, { transport: { kind: "nats", url, cluster }, workers: 0 })
  const [cluster, other] = [await named("default"), await named("other")]
  await worker(rig, url).says(/max_connections.*Waiting for it/)
  await other.close()
  await cluster.run(Cluster.awaitWorkers(1))
  expect(await cluster.call(tasks.echo, 1)).toBe(1)
  await cluster.close()
})
