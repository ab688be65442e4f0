/** The recipes, on the one-file build, away from the checkout. Containers run as plain processes in a network namespace. */
import { execFile, execFileSync, spawn } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import {
  chmodSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { promisify } from "node:util"
import { Result } from "effect"
import * as Yaml from "effect/encoding/Yaml"
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../../libs/runtime/test/warnings.ts"
import { ensureNatsServer } from "../../../tools/natsServer.mjs"
import { folderWith, root } from "./demo.ts"

allowWarnings(ANY_BUT_OPTIONS)

const execute = promisify(execFile)
const folder = mkdtempSync(join(tmpdir(), "tutti-deploy-"))
const compose = join(root, ".cache/compose/bin/docker-compose")
const SECRETS = { TUTTI_TOKEN: `t${randomBytes(32).toString("hex")}`, DEMO_TOKEN: randomBytes(32).toString("hex") }
const PATH = [join(folder, "bin"), dirname(process.execPath), "/usr/sbin:/usr/bin:/sbin:/bin"].join(":")
const PATIENCE = { timeout: 90_000, interval: 250 }

beforeAll(async () => {
  cpSync(join(root, "apps/demo/deploy"), folder, { recursive: true })
  chmodSync(folder, 0o755)
  mkdirSync(join(folder, "bin"))
  copyFileSync(ensureNatsServer(), join(folder, "bin/nats-server"))
  await execute(process.execPath, [join(root, "tools/bundle.mjs"), join(folder, "demo.mjs")])
  if (!existsSync(compose)) {
    await execute("micromamba", [
      "create",
      "-y",
      "-q",
      "-p",
      join(root, ".cache/compose"),
      "--override-channels",
      "-c",
      "conda-forge",
      "docker-compose",
    ])
  }
}, 300_000)
afterAll(() => rmSync(folder, { recursive: true }))

const dockerfile = (instruction) => {
  const line = readFileSync(join(folder, "Dockerfile"), "utf8")
    .split("\n")
    .find((it) => it.startsWith(`${instruction} `))
  return line.includes("[") ? JSON.parse(line.slice(line.indexOf("["))) : line.split(" ").slice(1)
}

/** A network of its own, in which the name `nats` is loopback. Each process gets a folder as the image has it. */
const privateNetwork = () => {
  const name = `tutti-deploy-${randomBytes(4).toString("hex")}`
  const children = []
  execFileSync("ip", ["netns", "add", name])
  execFileSync("ip", ["-n", name, "link", "set", "lo", "up"])
  mkdirSync(`/etc/netns/${name}`, { recursive: true })
  writeFileSync(`/etc/netns/${name}/hosts`, "127.0.0.1 localhost nats\n")
  onTestFinished(async () => {
    for (const { child, ended } of children.toReversed()) {
      child.kill("SIGTERM")
      await ended
    }
    execFileSync("ip", ["netns", "delete", name])
    rmSync(`/etc/netns/${name}`, { recursive: true })
  }, 60_000)
  const [user] = dockerfile("USER")
  const inside = (argv) => [
    "netns",
    "exec",
    name,
    "setpriv",
    `--reuid=${user}`,
    `--regid=${user}`,
    "--clear-groups",
    ...argv,
  ]
  const start = (argv, env) => {
    const cwd = mkdtempSync(join(folder, "container-"))
    chmodSync(cwd, 0o755)
    // The image's user "node" is the one that USER names by number.
    execFileSync("sh", ["-c", dockerfile("RUN").join(" ").replace("chown node", `chown ${user}`)], { cwd })
    mkdirSync(join(cwd, "data"))
    if (argv[0] === "nats-server") chmodSync(join(cwd, "data"), 0o777)
    for (const file of [...dockerfile("COPY").slice(0, -1), "nats.conf"])
      copyFileSync(join(folder, file), join(cwd, file))
    const child = spawn("ip", inside(argv), { cwd, env: { PATH, ...env }, stdio: ["ignore", "ignore", "pipe"] })
    const started = { child, log: "", ended: once(child, "close") }
    child.stderr.on("data", (text) => (started.log += text))
    children.push(started)
    return started
  }
  return { start, run: (argv) => execute("ip", inside(argv), { env: { PATH }, cwd: folder }) }
}

const CLIENT = `
const headers = { authorization: "Bearer ${SECRETS.DEMO_TOKEN}" }
const id = process.argv[1] ?? (await (await fetch("http://127.0.0.1:8080/jobs", { method: "POST", headers, body: '{"kind":"pi","samples":1000000}' })).json()).id
const events = await (await fetch("http://127.0.0.1:8080/jobs/" + id + "/events", { headers })).text()
console.log(events.trim().split("data: ").at(-1))`

const servesAJob = async ({ run }, service, ...id) => {
  await expect
    .poll(
      () =>
        run(dockerfile("HEALTHCHECK")).then(
          () => "healthy",
          () => service.log,
        ),
      PATIENCE,
    )
    .toBe("healthy")
  const { stdout } = await run(["node", "--input-type=module", "-e", CLIENT, ...id])
  expect(JSON.parse(stdout)).toMatchObject({ status: "done", result: { estimate: expect.closeTo(Math.PI, 1) } })
  return JSON.parse(stdout)
}

/** Takes each role's entrypoint, command, variables and number of copies. */
const runsAsProcesses = async (roles) => {
  const network = privateNetwork()
  const start = ({ entrypoint, command, env }) =>
    network.start([...(entrypoint ?? dockerfile("ENTRYPOINT")), ...(command ?? dockerfile("CMD"))], env)
  const nats = start(roles.nats)
  await expect.poll(() => nats.log, PATIENCE).toContain("Server is ready")
  for (let copy = 0; copy < roles.worker.copies; copy++) start(roles.worker)
  const first = start(roles.service)
  const job = await servesAJob(network, first)
  // A new container has none of the last one's files, so the job can only come from JetStream.
  first.child.kill("SIGTERM")
  await first.ended
  expect(await servesAJob(network, start(roles.service), job.id)).toEqual(job)
}

test("with no arguments, the one file counts the symbols of the working directory", async () => {
  const { stdout } = await execute(process.execPath, [join(folder, "demo.mjs")], {
    cwd: folderWith({ "a.js": "one two two" }),
  })
  expect(stdout).toMatch(/^two █+ 2$/m)
})

test("one machine", { timeout: 150_000 }, async () => {
  const network = privateNetwork()
  await servesAJob(network, network.start([join(folder, "machine.sh"), "--root", "input"], SECRETS))
})

test("the Compose file is valid, and its commands and variables serve a job", { timeout: 150_000 }, async () => {
  const { stdout } = await execute(compose, ["config", "--format", "json"], { cwd: folder, env: { PATH, ...SECRETS } })
  const services = Object.entries(JSON.parse(stdout).services)
  await runsAsProcesses(
    Object.fromEntries(
      services.map(([name, it]) => [name, { ...it, env: it.environment, copies: it.deploy?.replicas }]),
    ),
  )
})

test("the Kubernetes manifests' commands and variables serve a job", { timeout: 150_000 }, async () => {
  const objects = Result.getOrThrow(Yaml.parseAll(readFileSync(join(folder, "kubernetes.yaml"), "utf8")))
  const workloads = objects.filter(({ spec }) => spec.template)
  const labels = workloads.map(({ spec }) => spec.template.metadata.labels)
  for (const { spec } of objects) expect(labels).toContainEqual(spec.selector.matchLabels ?? spec.selector)
  const roleOf = ({ metadata, spec }) => {
    const [{ command, args, env }] = spec.template.spec.containers
    const variables = env.map(({ name, value, valueFrom }) => [name, value ?? SECRETS[valueFrom.secretKeyRef.key]])
    return [
      metadata.name,
      { entrypoint: command, command: args, env: Object.fromEntries(variables), copies: spec.replicas },
    ]
  }
  await runsAsProcesses(Object.fromEntries(workloads.map(roleOf)))
})

test("the sbatch script runs on Slurm", { timeout: 400_000 }, async () => {
  const testbed = join(root, "tools/testbed/slurm.sh")
  onTestFinished(() => execute(testbed, ["down"]), 60_000)
  await execute(testbed, ["up"])
  mkdirSync(join(folder, "input"))
  writeFileSync(join(folder, "input/words.txt"), "one two two")
  const submit = 'eval "$("$0" env)"; sbatch --wait --output=job.log demo.sbatch histogram input'
  const failure = await execute("bash", ["-c", submit, testbed], { cwd: folder, env: { PATH, TMPDIR: tmpdir() } }).then(
    () => "",
    String,
  )
  expect(failure + readFileSync(join(folder, "job.log"), "utf8")).toMatch(/^(?!Error).*Counted by 4 workers/s)
})
