/**
 * The recipes, on the one-file build, away from the checkout. Containers run as plain processes in a network namespace.
 * The manifests have their test in tools/test/kubernetes.system.test.ts.
 */
import { execFile, execFileSync, spawn } from "node:child_process"
import { randomBytes } from "node:crypto"
import { once } from "node:events"
import {
  appendFileSync,
  chmodSync,
  copyFileSync,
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
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest"
import { ANY_BUT_OPTIONS, allowWarnings } from "../../../libs/runtime/test/warnings.ts"
import { ensureNatsServer } from "../../../tools/natsServer.mjs"
import { folderWith, root } from "./demo.ts"
import { ALL_WELL, bundleInto, dockerfile, layOut, SECRETS, startLoad } from "./recipes.ts"

allowWarnings(ANY_BUT_OPTIONS)

const execute = promisify(execFile)
const folder = mkdtempSync(join(tmpdir(), "tutti-deploy-"))
const programs = join(root, ".cache/compose")
const PATH = [join(folder, "bin"), dirname(process.execPath), "/usr/sbin:/usr/bin:/sbin:/bin"].join(":")
const PATIENCE = { timeout: 90_000, interval: 250 }

beforeAll(async () => {
  await bundleInto(folder)
  chmodSync(folder, 0o755)
  mkdirSync(join(folder, "bin"))
  copyFileSync(ensureNatsServer(), join(folder, "bin/nats-server"))
  if (!existsSync(join(programs, "bin/caddy"))) {
    const create = ["create", "--yes", "--prefix", programs, "--override-channels", "--channel", "conda-forge"]
    await execute("micromamba", [...create, "docker-compose", "caddy"])
  }
  copyFileSync(join(programs, "bin/caddy"), join(folder, "bin/caddy"))
}, 300_000)
afterAll(() => rmSync(folder, { recursive: true }))

/** The copies all listen on one port, so each has an address of its own. */
const COPIES = { "service-1": "127.0.0.11", "service-2": "127.0.0.12", "service-3": "127.0.0.13" }

/** A network of its own, in which the services' names are loopback. Each process gets a folder as the image has it. */
const privateNetwork = () => {
  const name = `tutti-deploy-${randomBytes(4).toString("hex")}`
  const children = []
  execFileSync("ip", ["netns", "add", name])
  execFileSync("ip", ["-n", name, "link", "set", "lo", "up"])
  mkdirSync(`/etc/netns/${name}`, { recursive: true })
  const hosts = Object.entries(COPIES).map(([host, address]) => `${address} ${host}\n`)
  writeFileSync(`/etc/netns/${name}/hosts`, `127.0.0.1 localhost nats\n${hosts.join("")}`)
  onTestFinished(async () => {
    for (const { child, ended } of children.toReversed()) {
      child.kill("SIGKILL")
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
    layOut(folder, cwd)
    mkdirSync(join(cwd, "data"))
    if (argv[0] === "nats-server") chmodSync(join(cwd, "data"), 0o777)
    for (const file of ["nats.conf", "Caddyfile"]) copyFileSync(join(folder, file), join(cwd, file))
    const child = spawn("ip", inside(argv), { cwd, env: { PATH, ...env }, stdio: ["ignore", "ignore", "pipe"] })
    const started = { child, log: "", ended: once(child, "close") }
    child.stderr.on("data", (text) => (started.log += text))
    children.push(started)
    return started
  }
  const run = (argv) => execute("ip", inside(argv), { env: { PATH }, cwd: folder })
  return {
    start,
    /** Waits until the command succeeds, and shows that container's log if it never does. */
    passes: (check, container) =>
      expect
        .poll(
          () =>
            run(check).then(
              () => "healthy",
              () => container.log,
            ),
          PATIENCE,
        )
        .toBe("healthy"),
    load(url) {
      const load = startLoad(url, ["ip", "netns", "exec", name])
      onTestFinished(load.kill)
      return load
    },
  }
}

test("with no arguments, the one file counts the symbols of the working directory", async () => {
  const { stdout } = await execute(process.execPath, [join(folder, "demo.mjs")], {
    cwd: folderWith({ "a.js": "one two two" }),
  })
  expect(stdout).toMatch(/^two █+ 2$/m)
})

test("one machine", { timeout: 150_000 }, async () => {
  const network = privateNetwork()
  await network.passes(
    dockerfile("HEALTHCHECK"),
    network.start([join(folder, "machine.sh"), "--root", "input"], SECRETS),
  )
  expect(await network.load("http://127.0.0.1:8080").end()).toEqual(ALL_WELL)
})

test("the Compose file is valid, and a copy is replaced under load with no failure", { timeout: 400_000 }, async () => {
  const options = { cwd: folder, env: { PATH, ...SECRETS } }
  const { stdout } = await execute(join(programs, "bin/docker-compose"), ["config", "--format", "json"], options)
  const { services } = JSON.parse(stdout)
  const network = privateNetwork()
  const inService = (name) => (text) => text.replace(/0\.0\.0\.0|127\.0\.0\.1/, COPIES[name])
  const start = (name) => {
    const { entrypoint, command, environment } = services[name]
    return network.start([...(entrypoint ?? dockerfile("ENTRYPOINT")), ...command.map(inService(name))], environment)
  }
  const startCopy = async (name) => {
    const copy = start(name)
    await network.passes(dockerfile("HEALTHCHECK").map(inService(name)), copy)
    return copy
  }
  const nats = start("nats")
  await expect.poll(() => nats.log, PATIENCE).toContain("Server is ready")
  start("worker")
  const [first] = await Promise.all(Object.keys(COPIES).map(startCopy))
  const balancer = start("balancer")
  await expect.poll(() => balancer.log, PATIENCE).toContain("serving initial configuration")

  const load = network.load(`http://127.0.0.1:${services.balancer.ports[0].target}`)
  await load.goesOn()
  first.child.kill("SIGTERM")
  await first.ended
  appendFileSync(join(folder, "demo.mjs"), "\n// Another build, which the other containers do not have.\n")
  await startCopy("service-1")
  await load.goesOn()
  expect(await load.end()).toEqual(ALL_WELL)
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
