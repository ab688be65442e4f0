import { cpSync, existsSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../../libs/runtime/test/warnings.ts"
import { Rig } from "../../../libs/transport-nats/test/processes.ts"
import { Demo, folderWith } from "./demo.ts"

const TOKEN = "sixteen-or-more-characters"

/** Too long to end by itself during a test. */
const ENDLESS = { kind: "pi", samples: 1e11 }

const startService = (home, ...flags) => startWith({}, home, ...flags)

const startWith = async (env, home, ...flags) => {
  const config = join(
    folderWith({ "tutti.config.json": JSON.stringify({ store: { kind: "file", dir: join(home, "state") } }) }),
    "tutti.config.json",
  )
  const args = [
    "serve",
    "--port",
    "0",
    "--root",
    join(home, "input"),
    "--checkpoints",
    join(home, "checkpoints"),
    ...flags,
  ]
  const demo = new Demo(args, { DEMO_TOKEN: TOKEN, TUTTI_CONFIG: config, ...env })
  const [url] = await demo.says(/http:\/\/127\.0\.0\.1:\d+/)
  const request = (method, path, body?, token = TOKEN) =>
    fetch(url + path, {
      method,
      headers: { authorization: `Bearer ${token}` },
      body: typeof body === "object" ? JSON.stringify(body) : body,
    })
  const json = async (...args) => (await request(...args)).json()
  /** The first event of the job that passes. */
  const until = async (id, passes) => {
    let text = ""
    for await (const chunk of (await request("GET", `/jobs/${id}/events`)).body.pipeThrough(new TextDecoderStream())) {
      text += chunk
      const found = text
        .split("\n\n")
        .slice(0, -1)
        .map((event) => JSON.parse(event.slice("data: ".length)))
        .find(passes)
      if (found) return found
    }
    throw new Error(`The events ended: ${text}`)
  }
  const resultOf = async (id) => (await until(id, ({ status }) => status === "done")).result
  return { demo, request, json, until, resultOf, submit: async (job) => (await json("POST", "/jobs", job)).id }
}

const newHome = () =>
  folderWith({
    "input/src/a.js": "one two two",
    "input/.env": "a a a",
    "input/.tutti/secret": "b b b",
    "secret.txt": "hidden",
  })

test("the service runs each kind of job, cancels, and refuses bad requests", async () => {
  const home = newHome()
  symlinkSync(home, join(home, "input/out"))
  const { request, json, until, resultOf, submit } = await startService(home, "--max-jobs", "2")
  expect(await resultOf(await submit({ kind: "histogram", top: 1 }))).toEqual({
    files: 1,
    symbols: 3,
    top: [{ symbol: "two", count: 2 }],
    unread: [],
  })
  expect((await resultOf(await submit({ kind: "sweep" }))).miss).toBeLessThan(0.1)

  const running = await submit(ENDLESS)
  await until(running, ({ progress }) => progress?.total === 1e5)
  const queued = await submit({ kind: "pi", samples: 1e5 })
  expect((await request("POST", "/jobs", ENDLESS)).status).toBe(429)
  expect((await json("DELETE", `/jobs/${running}`)).status).toBe("cancelled")
  expect((await resultOf(queued)).estimate).toBeCloseTo(Math.PI, 1)
  expect((await json("DELETE", `/jobs/${queued}`)).status).toBe("done")

  const refusals = [
    [200, "GET", "/healthz", undefined, "wrong"],
    [401, "GET", `/jobs/${queued}`, undefined, "wrong"],
    [404, "GET", "/jobs/00000000-0000-0000-0000-000000000000"],
    [404, "PUT", "/jobs"],
    [400, "POST", "/jobs", "{"],
    [400, "POST", "/jobs", { kind: "pi", samples: -1 }],
    [400, "POST", "/jobs", { kind: "pi", sample: 5 }],
    [413, "POST", "/jobs", " ".repeat(5000)],
    ...["..", ".tutti", "out", home, "missing", "a\0b"].map((dir) => [
      400,
      "POST",
      "/jobs",
      { kind: "histogram", dir },
    ]),
  ]
  for (const [status, ...args] of refusals) expect((await request(...args)).status, JSON.stringify(args)).toBe(status)
})

test("no job is lost to SIGKILL, and SIGTERM lets the running one finish", async () => {
  const home = newHome()
  const first = await startService(home)
  const long = await first.submit(ENDLESS)
  const next = await first.submit({ kind: "pi", samples: 3e8 })
  await first.until(long, ({ progress }) => progress?.done > 0)
  const checkpoint = join(home, "checkpoints", long)
  const sizes = () => readdirSync(checkpoint).map((name) => statSync(join(checkpoint, name)).size)
  await expect.poll(() => Math.max(...sizes()), { timeout: 30_000 }).toBeGreaterThan(1000)
  first.demo.process.kill("SIGKILL")
  await first.demo.ended()

  const second = await startService(home, "--drain", "50")
  await second.until(long, ({ progress }) => progress?.restored > 0)
  await second.json("DELETE", `/jobs/${long}`)
  await second.until(next, ({ status }) => status === "running")
  second.demo.process.kill("SIGTERM")
  expect((await second.demo.ended()).code).toBe(143)

  const third = await startService(home)
  expect(await third.json("GET", `/jobs/${next}`)).toMatchObject({
    status: "done",
    result: { estimate: expect.closeTo(Math.PI, 2) },
  })
  expect((await third.json("GET", `/jobs/${long}`)).status).toBe("cancelled")
  expect(readdirSync(join(home, "checkpoints"))).toEqual([])
})

test("every job that was accepted just before a SIGKILL runs, in order", async () => {
  const home = newHome()
  const first = await startService(home, "--max-jobs", "11")
  const long = await first.submit(ENDLESS)
  const ids = await Promise.all(Array.from({ length: 9 }, (_, seed) => first.submit({ kind: "pi", samples: 1, seed })))
  const last = await first.submit({ kind: "histogram" })
  first.demo.process.kill("SIGKILL")
  await first.demo.ended()

  const { request, json, until, resultOf } = await startService(home, "--max-jobs", "11")
  const statuses = () => Promise.all(ids.map(async (id) => (await json("GET", `/jobs/${id}`)).status))
  await until(long, ({ status }) => status === "running")
  expect((await request("POST", "/jobs", ENDLESS)).status).toBe(429)
  await json("DELETE", `/jobs/${ids[5]}`)
  expect(await statuses()).toEqual(ids.map((_, at) => (at === 5 ? "cancelled" : "queued")))
  await json("DELETE", `/jobs/${long}`)
  expect((await resultOf(last)).symbols).toBe(3)
  expect(await statuses()).toEqual(ids.map((_, at) => (at === 5 ? "cancelled" : "done")))
})

test("what the released service stored is opened: ended jobs are as they were, and the others run in order", async () => {
  const home = newHome()
  // That service gave these answers, and was then killed.
  cpSync(join(import.meta.dirname, "fixtures/released"), home, { recursive: true })
  const { done, cancelled, running, second, third } = JSON.parse(readFileSync(join(home, "answers.json"), "utf8"))
  const first = await startService(home)
  await first.until(running.id, ({ progress }) => progress?.done > 0)
  for (const job of [done, cancelled, second, third]) expect(await first.json("GET", `/jobs/${job.id}`)).toEqual(job)
  first.demo.process.kill("SIGKILL")
  await first.demo.ended()

  const { json, resultOf } = await startService(home)
  await json("DELETE", `/jobs/${running.id}`)
  expect((await resultOf(third.id)).top).toEqual([{ symbol: "two", count: 2 }])
  expect(await json("GET", `/jobs/${second.id}`)).toEqual({ ...done, id: second.id })
})

test("while it drains it takes no job, and one that outlasts --drain is kept for the next start", async () => {
  const home = newHome()
  const first = await startService(home, "--drain", "2")
  const long = await first.submit(ENDLESS)
  await first.until(long, ({ status }) => status === "running")
  first.demo.process.kill("SIGTERM")
  await first.demo.says(/Draining/)
  const answers = await Promise.all([first.request("GET", "/healthz"), first.request("POST", "/jobs", ENDLESS)])
  expect(answers.map(({ status }) => status)).toEqual([503, 503])
  expect((await first.demo.ended()).code).toBe(143)
  const second = await startService(home)
  expect(await second.until(long, ({ progress }) => progress?.done > 0)).toMatchObject({ status: "running" })
})

test("replicas share their jobs and their limit, and a job outlives its copy", { timeout: 240_000 }, async () => {
  allowWarnings(ANY_BUT_OPTIONS)
  const [home, rig] = [newHome(), new Rig()]
  onTestFinished(() => rig.close())
  const { url } = await rig.server()
  const env = { TUTTI_REPLICATED: "true", TUTTI_TRANSPORT: "nats", TUTTI_NATS_URL: url, TUTTI_WORKERS: "1" }
  const startCopy = async (name) => {
    const checkpoints = join(home, name)
    return { checkpoints, ...(await startWith(env, home, "--checkpoints", checkpoints, "--max-jobs", "2")) }
  }
  const copies = await Promise.all(["a", "b"].map(startCopy))
  const long = await copies[0].submit(ENDLESS)
  const next = await copies[1].submit({ kind: "histogram" })
  for (const { until, request, json } of copies) {
    await until(long, ({ progress }) => progress?.done > 0)
    expect((await json("GET", `/jobs/${next}`)).status).toBe("queued")
    expect((await request("POST", "/jobs", ENDLESS)).status).toBe(429)
  }

  const runners = () => copies.filter(({ checkpoints }) => existsSync(join(checkpoints, long)))
  await expect.poll(runners, { timeout: 60_000 }).toHaveLength(1)
  const [runner] = runners()
  const other = copies.find((copy) => copy !== runner)
  runner.demo.process.kill("SIGKILL")
  await expect.poll(runners, { timeout: 120_000 }).toContain(other)
  expect((await other.json("DELETE", `/jobs/${long}`)).status).toBe("cancelled")
  expect((await other.resultOf(next)).symbols).toBe(3)
})

test("failover kills each of three copies, and no request fails", { timeout: 400_000 }, async () => {
  allowWarnings(ANY_BUT_OPTIONS)
  const { code, stdout, stderr } = await new Demo(["failover"]).ended()
  expect(stdout.match(/^Copy \d got SIGKILL.* 0 failed/gm), stdout + stderr).toHaveLength(3)
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^\d\d+ jobs were accepted.*: 0 are lost/m)])
})

test("it does not take an empty host for every address", async () => {
  const demo = new Demo(["serve", "--host", "", "--root", "missing"], { DEMO_TOKEN: TOKEN, TUTTI_WORKERS: "0" })
  expect(await demo.ended()).toMatchObject({ code: 2, stderr: expect.stringContaining("--host is empty") })
})

test("it does not start without a token", async () => {
  expect(await new Demo(["serve"], { DEMO_TOKEN: "short", TUTTI_WORKERS: "0" }).ended()).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("DEMO_TOKEN"),
  })
})
