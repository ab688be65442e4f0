import { X509Certificate } from "node:crypto"
import dns from "node:dns"
import { EventEmitter, once } from "node:events"
import { nkeys } from "nats"
import { type Access, routeTo, subjectToken } from "tutti/transport-nats"
import { describe, expect, vi } from "vitest"
import type { Route } from "#host"
import { dial } from "#transport-nats/carrier"
import { deriveIdentity } from "../dist/identity.js"
import { certify, tlsBlock } from "./certificates.ts"
import { eventually, type Rig, test } from "./rig.ts"

const SECRET = "5f1c0a7be3d94462a8b07c15e9d2f36a"

const open = async (rig: Rig, route: Route) => {
  const heard: Array<string> = []
  const arrivals = new EventEmitter().on("text", (text) => heard.push(text))
  const first = once(arrivals, "text").then(([text]) => text)
  const ignore = () => {}
  const packet = (bytes: Uint8Array) => void arrivals.emit("text", Buffer.from(bytes).toString())
  const events = { packet, down: ignore, up: ignore, failed: ignore }
  const carrier = await dial({ route, addresses: [1], silenceMillis: 10_000, events })
  rig.defer(() => carrier.close())
  return { heard, first, say: (text: string) => carrier.send(1, [Buffer.from(text)]) }
}

const echo = async (rig: Rig, access: Access): Promise<string> => {
  const { say, first } = await open(rig, routeTo(access))
  say("hello")
  return first
}

const text = (bytes: Uint8Array) => Buffer.from(bytes).toString()

describe("an existing server", () => {
  test("is found by the system's own look-up, in which /etc/hosts comes before DNS", async ({ rig }) => {
    const { port } = await rig.server()
    const queries = (["resolve4", "resolve6"] as const).map((query) =>
      vi.spyOn(dns, query).mockImplementation((_name, answer) => answer(null, [])),
    )
    rig.defer(() => vi.restoreAllMocks())
    expect(await echo(rig, { url: `nats://localhost:${port}` })).toBe("hello")
    for (const query of queries) expect(query).not.toHaveBeenCalled()
  })

  test("takes a token, in the settings or the URL, and a wrong one is named but not shown", async ({ rig }) => {
    const { url, port } = await rig.server(`authorization { token: "${SECRET}" }`)
    expect(await echo(rig, { url, token: SECRET })).toBe("hello")
    expect(await echo(rig, { url: `nats://${SECRET}@127.0.0.1:${port}` })).toBe("hello")
    await expect(echo(rig, { url: `nats://hunter2@127.0.0.1:${port}` })).rejects.toMatchObject({
      message: `The NATS server at ${url} refused the secret. Check TUTTI_TOKEN, or the credentials that stand in for it.`,
      mayPass: false,
    })
  })

  test("takes a user and a password, and says when that user lacks the subjects", async ({ rig }) => {
    const users = '{ user: ann, password: "p@ss word" }, { user: bo, password: pw, permissions: { subscribe: other } }'
    const { url, port } = await rig.server(`authorization { users: [${users}] }`)
    expect(await echo(rig, { url, user: "ann", password: "p@ss word" })).toBe("hello")
    expect(await echo(rig, { url: `nats://ann:p%40ss%20word@127.0.0.1:${port}` })).toBe("hello")
    await expect(echo(rig, { url, user: "bo", password: "pw" })).rejects.toThrow("subscribe on tutti.default.*")
  })

  test("takes an nkey", async ({ rig }) => {
    const user = nkeys.createUser()
    const { url } = await rig.server(`authorization { users: [{ nkey: ${user.getPublicKey()} }] }`)
    expect(await echo(rig, { url, nkey: text(user.getSeed()) })).toBe("hello")
    await expect(echo(rig, { url, nkey: text(nkeys.createUser().getSeed()) })).rejects.toThrow("refused the secret")
  })

  test("takes a credentials file", async ({ rig }) => {
    const [operator, account, user] = [nkeys.createOperator(), nkeys.createAccount(), nkeys.createUser()]
    const jwt = (issuer: typeof user, subject: typeof user, nats: object) => {
      const claims = { iss: issuer.getPublicKey(), sub: subject.getPublicKey(), iat: 1, nats: { ...nats, version: 2 } }
      const parts = [{ typ: "JWT", alg: "ed25519-nkey" }, claims]
      const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")
      return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString("base64url")}`
    }
    const unlimited = { subs: -1, data: -1, payload: -1 }
    const accountJwt = jwt(operator, account, { type: "account", limits: { ...unlimited, conn: -1 } })
    const { url } = await rig.server(`
      operator: "${rig.file(jwt(operator, operator, { type: "operator" }))}"
      resolver: MEMORY
      resolver_preload { ${account.getPublicKey()}: "${accountJwt}" }`)
    const block = (name: string, body: string) => `-----BEGIN ${name}-----\n${body}\n------END ${name}------\n`
    const userJwt = jwt(account, user, { type: "user", ...unlimited })
    const credentials = rig.file(block("NATS USER JWT", userJwt) + block("USER NKEY SEED", text(user.getSeed())))
    expect(await echo(rig, { url, credentials })).toBe("hello")
  })

  test("takes TLS with a client certificate, and is not trusted without its authority", async ({ rig }) => {
    const { key, cert } = certify(rig, "IP:127.0.0.1")
    const { url } = await rig.server(tlsBlock({ key, cert }, "verify: true, timeout: 20"))
    expect(await echo(rig, { url, tls: { ca: cert, cert, key } })).toBe("hello")
    await expect(echo(rig, { url, tls: { cert, key } })).rejects.toThrow("is not trusted")
  })

  test("carries each packet of a burst unchanged", async ({ rig }) => {
    const { say, heard } = await open(rig, routeTo(await rig.server()))
    const burst = ["a", "b", "c".repeat(200_000), "d".repeat(200_000), "e"]
    for (const packet of burst) say(packet)
    await eventually(() => expect(heard).toHaveLength(burst.length))
    expect(heard).toEqual(burst)
  })

  test("keeps clusters apart, whatever their names", async ({ rig }) => {
    const { url } = await rig.server()
    const names = ["a", "A", "a.b", "a_002eb", "*", ">", "a b\r\nPUB x 0", "", "é".repeat(400)]
    const clusters = await Promise.all(names.map((cluster) => open(rig, routeTo({ url, cluster }))))
    for (const [index, { say }] of clusters.entries()) say(String(index))
    await Promise.all(clusters.map(({ first }) => first))
    expect(clusters.map(({ heard }) => heard)).toEqual(names.map((_, index) => [String(index)]))
    expect(new Set(names.map(subjectToken)).size).toBe(names.length)
  })

  test("that is not up yet is worth another try", async ({ rig }) => {
    const { url, child } = await rig.server()
    await child.kill()
    await expect(echo(rig, { url })).rejects.toMatchObject({
      message: expect.stringContaining(`No NATS server answers at ${url}`),
      mayPass: true,
    })
  })

  test.for(["http://127.0.0.1:4222", "nats://", "nats://ann:hunter2@127.0.0.1:99999", "nats://a b", ""])(
    "cannot be at %j, and the error shows no password",
    (url) => {
      expect(() => routeTo({ url })).toThrow(/^(?!.*hunter2).*is not the URL of a NATS server/)
    },
  )
})

describe("a server whose key comes from the secret", () => {
  const serve = (rig: Rig, secret: string) => {
    const { key, cert } = deriveIdentity(secret)
    const tls = `tls { key_file: "${rig.file(key)}", cert_file: "${rig.file(cert)}", timeout: 20 }`
    return rig.server(`${tls}\nauthorization { token: "${secret}" }`)
  }

  test("is trusted by those who have the secret, under any name", async ({ rig }) => {
    const { url, port } = await serve(rig, SECRET)
    expect(await echo(rig, { url: `tutti://127.0.0.1:${port}`, token: SECRET })).toBe("hello")
    expect(await echo(rig, { url, token: SECRET })).toBe("hello")
  })

  test("cannot be stood in for by one with another key, or with none", async ({ rig }) => {
    const [other, plain] = await Promise.all([serve(rig, `${SECRET}0`), rig.server()])
    const reach = (port: number) => echo(rig, { url: `tutti://127.0.0.1:${port}`, token: SECRET })
    await expect(reach(other.port)).rejects.toThrow("does not match the secret")
    await expect(reach(plain.port)).rejects.toThrow("does not offer TLS, so it was not sent the secret")
  })

  test("has the same certificate in every release", () => {
    const certificate = new X509Certificate(deriveIdentity(SECRET).cert)
    expect(certificate.verify(certificate.publicKey)).toBe(true)
    expect(certificate.fingerprint).toMatchInlineSnapshot(
      `"2E:15:7C:14:F3:FE:31:E7:7F:CC:E7:E0:B3:A8:10:D6:5C:C4:22:C2"`,
    )
  })
})
