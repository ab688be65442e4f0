/** Servers that check more, or allow less, than one with no configuration. */
import { connect as connectPlainly } from "nats"
import { type Access, routeTo } from "tutti/transport-nats"
import { describe, expect } from "vitest"
import { dial } from "#transport-nats/carrier"
import { certify, tlsBlock } from "./certificates.ts"
import { type Rig, test } from "./rig.ts"

/** Dials as a controller does, with two addresses. `failed` gives the reason if it gives up later. */
const open = async (rig: Rig, access: Access) => {
  let fail = (_reason: string) => {}
  const failed = new Promise<string>((resolve) => (fail = resolve))
  const ignore = () => {}
  const events = { packet: ignore, down: ignore, up: ignore, failed: fail }
  const carrier = await dial({ route: routeTo(access), addresses: [1, 0], silenceMillis: 10_000, events })
  rig.defer(() => carrier.close())
  return { failed }
}

const refusal = (pattern: RegExp, mayPass: boolean) => ({ message: expect.stringMatching(pattern), mayPass })

describe("a server's certificate", () => {
  test.for([
    { names: "IP:127.0.0.1", right: "127.0.0.1", wrong: "localhost" },
    { names: "DNS:localhost", right: "localhost", wrong: "127.0.0.1" },
  ])("for $names is trusted at $right, and not at $wrong", async ({ names, right, wrong }, { rig }) => {
    const identity = certify(rig, names)
    const { port } = await rig.server(tlsBlock(identity))
    const at = (...hosts: Array<string>) =>
      open(rig, { url: hosts.map((host) => `tls://${host}:${port}`), tls: { ca: identity.cert } })
    await at(right)
    await expect(at(wrong)).rejects.toMatchObject(refusal(/is not trusted.*that the certificate lists/s, false))
    await at(wrong, right)
  })

  test("is checked as before on the program's own connections", async ({ rig }) => {
    const identity = certify(rig, "DNS:localhost")
    const { port } = await rig.server(tlsBlock(identity))
    await open(rig, { url: `tls://localhost:${port}`, tls: { ca: identity.cert } })
    const own = await connectPlainly({ servers: `127.0.0.1:${port}`, tls: { caFile: identity.cert } })
    rig.defer(() => own.close())
    expect(own.info?.tls_required).toBe(true)
  })
})

describe("a server that demands a client certificate", () => {
  test("says so to a client with none, and to one with a stranger's", async ({ rig }) => {
    const identity = certify(rig, "IP:127.0.0.1")
    const { url } = await rig.server(tlsBlock(identity, "verify: true, timeout: 20"))
    const ca = identity.cert
    await expect(open(rig, { url, tls: { ca } })).rejects.toMatchObject(
      refusal(/demands a client certificate\. Set `tls.cert`/, false),
    )
    await expect(open(rig, { url, tls: { ca, ...certify(rig, "DNS:stranger") } })).rejects.toThrow(
      /refuse[ds] the client certificate/,
    )
    await open(rig, { url, tls: { ca, ...identity } })
  })
})

describe("a server that is full", () => {
  test.for(["in plain text", "with TLS"])("says so %s, and is worth another try", async (how, { rig }) => {
    const identity = certify(rig, "IP:127.0.0.1")
    const tls = how === "with TLS" && { ca: identity.cert }
    const { url } = await rig.server(`max_connections: 1\n${tls ? tlsBlock(identity) : ""}`)
    await open(rig, { url, tls })
    // The server's words race with its hanging up, so they come in several ways.
    for (let tries = 0; tries < 20; tries++)
      await expect(open(rig, { url, tls })).rejects.toMatchObject(refusal(/max_connections/, true))
  })

  test("for one account says so", async ({ rig }) => {
    const account = "{ users: [{ user: ann, password: pw }], limits: { max_connections: 1 } }"
    const { url } = await rig.server(`accounts { small: ${account} }`)
    await open(rig, { url, user: "ann", password: "pw" })
    await expect(open(rig, { url, user: "ann", password: "pw" })).rejects.toMatchObject(
      refusal(/maximum account active connections.*Raise its max_connections/, true),
    )
  })

  test("is passed over for the next of the list", async ({ rig }) => {
    const [full, roomy] = await Promise.all([rig.server("max_connections: 1"), rig.server()])
    await open(rig, full)
    for (let tries = 0; tries < 8; tries++)
      await expect(open(rig, { url: [full.url, roomy.url] })).resolves.toBeDefined()
  })
})

describe("a server that allows too few subscriptions", () => {
  test("is refused at the start", async ({ rig }) => {
    await expect(open(rig, await rig.server("max_subscriptions: 1"))).rejects.toMatchObject(
      refusal(/refused a subscription, as its max_subscriptions is too low/, false),
    )
  })

  test("is given up on when it comes back so", async ({ rig }) => {
    const { url, port, child } = await rig.server("max_subscriptions: 2")
    const { failed } = await open(rig, { url })
    await child.kill()
    await rig.server("max_subscriptions: 1", port)
    expect(await failed).toContain("max_subscriptions is too low")
  })
})
