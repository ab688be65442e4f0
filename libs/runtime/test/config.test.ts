import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { availableParallelism, tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { pathToFileURL } from "node:url"
import * as Effect from "effect/Effect"
import { afterAll, describe, expect, test } from "vitest"
import { cgroupQuota } from "../dist/config/cpus.js"
import type { Options } from "../dist/config/Options.js"
import { loadManager, loadTransport } from "../dist/config/plugins.js"
import { resolveConfig } from "../dist/config/resolve.js"

const scratch = mkdtempSync(join(tmpdir(), "tutti config "))
afterAll(() => rmSync(scratch, { recursive: true }))

const folderWith = (files: Record<string, string | Buffer>): string => {
  const folder = mkdtempSync(join(scratch, "app-"))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

interface Given {
  readonly code?: unknown
  readonly env?: Record<string, string>
  readonly file?: object | string | Buffer
  readonly files?: Record<string, string>
}

const resolving = ({ code, env = {}, file, files }: Given) => {
  const content = typeof file === "string" || Buffer.isBuffer(file) ? file : JSON.stringify(file)
  const cwd = folderWith({ ...files, ...(file !== undefined && { "tutti.config.json": content }) })
  return resolveConfig(code as Options, { env, cwd })
}

const configOf = (given: Given) => Effect.runPromise(resolving(given))

const refusal = async (given: Given): Promise<string> => {
  const error = await Effect.runPromise(Effect.flip(Effect.flatMap(resolving(given), loadTransport)))
  expect(error._tag).toBe("InvalidConfig")
  return error.message
}

const pluginModule = (members = "") => `
  import { Setting } from "${new URL("../../../dist/plugin.js", import.meta.url)}"
  export default { settings: Setting.object({ queue: Setting.string, nodes: Setting.integer(1) }), open() {}, ${members} }`

describe("precedence", () => {
  test("with nothing set, every default is filled in", async () => {
    const { workers, ...config } = await configOf({})
    expect(config).toMatchObject({
      transport: { kind: "threads" },
      manager: { kind: "local" },
      store: { kind: "file" },
      threads: undefined,
      load: [],
      limits: { depth: 1000 },
      closeTimeoutMillis: 5000,
      forwardOutput: true,
      callSites: false,
      replace: { max: 10, withinMillis: 60_000 },
      dashboard: undefined,
      sources: { workers: "the defaults" },
    })
    const cpus = Math.min(availableParallelism(), Math.ceil(cgroupQuota()))
    expect(workers).toEqual({ min: cpus, max: cpus })
  })

  test("code wins over the environment, that over a profile, and that over the file", async () => {
    const file = { workers: 1, profiles: { big: { workers: 2 } } }
    const profile = { TUTTI_PROFILE: "big" }
    const env = { ...profile, TUTTI_WORKERS: "3" }
    const givens = [{ file }, { file, env: profile }, { file, env }, { file, env, code: { workers: 0 } }]
    const configs = await Promise.all(givens.map(configOf))
    expect(configs.map(({ workers }) => workers.max)).toEqual([1, 2, 3, 0])
    expect(configs.map(({ sources }) => sources.workers)).toEqual([
      expect.stringMatching(/^\/.*tutti\.config\.json$/),
      expect.stringContaining('the profile "big"'),
      "the environment variable TUTTI_WORKERS",
      "the options in code",
    ])
  })

  test("an undefined option and an empty variable set nothing", async () => {
    const config = await configOf({ code: { workers: undefined }, env: { TUTTI_WORKERS: "" }, file: { workers: 7 } })
    expect(config.workers).toEqual({ min: 7, max: 7 })
  })

  test("limits and replace merge key by key, and false turns the dashboard off", async () => {
    const file = { limits: { depth: 5, valueBytes: 6 }, replace: { within: "2 seconds" }, dashboard: 8000 }
    expect(await configOf({ file })).toMatchObject({ dashboard: { port: 8000 } })
    expect(
      await configOf({ file, code: { limits: { depth: 7 }, replace: { max: 0 }, dashboard: false } }),
    ).toMatchObject({
      limits: { depth: 7, valueBytes: 6 },
      replace: { max: 0, withinMillis: 2000 },
      dashboard: undefined,
    })
  })

  test("a plugin keeps the settings of lower layers that name the same kind, and no others", async () => {
    const file = { transport: { kind: "threads", maxHeapMb: 64 } }
    expect((await configOf({ file, env: { TUTTI_TRANSPORT: "threads" } })).transport).toEqual(file.transport)
    expect((await configOf({ file, code: { transport: "in-process" } })).transport).toEqual({ kind: "in-process" })
  })

  test("TUTTI_WORKERS takes a range", async () => {
    expect((await configOf({ env: { TUTTI_WORKERS: "2-8" } })).workers).toEqual({ min: 2, max: 8 })
  })
})

describe("the implied transport", () => {
  const env = { TUTTI_NATS_URL: "nats://127.0.0.1:4222", TUTTI_TOKEN: "t", TUTTI_CLUSTER: "c", TUTTI_ADVERTISE: "a" }

  test("a URL implies NATS, and the variables are its settings", async () => {
    const { transport, sources } = await configOf({ env })
    expect(transport).toEqual({ kind: "nats", url: env.TUTTI_NATS_URL, token: "t", cluster: "c", advertise: "a" })
    expect(sources.transport).toBe("the environment variable TUTTI_NATS_URL")
  })

  test("the variables win over the file's settings and lose to the code's", async () => {
    const file = { transport: { kind: "nats", token: "file" } }
    const { transport } = await configOf({ env, file, code: { transport: { kind: "nats", cluster: "code" } } })
    expect(transport).toMatchObject({ token: "t", cluster: "code" })
  })

  test("a named transport stays, and a token alone implies nothing", async () => {
    expect((await configOf({ env, file: { transport: "threads" } })).transport).toEqual({ kind: "threads" })
    expect((await configOf({ env: { TUTTI_TOKEN: "t" } })).transport).toEqual({ kind: "threads" })
  })

  test.each([
    ["slurm", "nats"],
    ["affinity", "processes"],
    ["local", "threads"],
  ])("the manager %s implies %s", async (manager, kind) => {
    expect((await configOf({ code: { manager } })).transport).toEqual({ kind })
  })

  test.each([
    [true, "nats"],
    [false, "processes"],
  ])("a manager whose spansMachines is %s implies %s", async (spans, kind) => {
    const files = { "m.mjs": pluginModule(`spansMachines: ${spans}`) }
    expect((await configOf({ files, env: { TUTTI_MANAGER: "./m.mjs" } })).transport).toEqual({ kind })
  })
})

describe("the file", () => {
  const text = '{\r\n  // a comment\r\n  "$schema": "x", /* another */ "workers": 3,\r\n}\r\n'

  test.each([
    ["UTF-8", Buffer.from(text)],
    ["UTF-8 with a mark", Buffer.from(`\ufeff${text}`)],
    ["UTF-16LE", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ])("may have comments and a trailing comma, in %s", async (_, file) => {
    expect((await configOf({ file })).workers.max).toBe(3)
  })

  test("resolves its relative paths against itself, and leaves packages alone", async () => {
    const load = ["./a b.js", "near.js", "chart.js", "@scope/tasks"]
    const cwd = folderWith({ "etc/other.json": JSON.stringify({ load }), "etc/near.js": "" })
    const config = await Effect.runPromise(resolveConfig({}, { cwd, env: { TUTTI_CONFIG: "etc/other.json" } }))
    const url = (name: string) => pathToFileURL(join(cwd, "etc", name)).href
    expect(config.load).toEqual([url("a b.js"), url("near.js"), "chart.js", "@scope/tasks"])
  })

  test("can choose its own default profile", async () => {
    expect((await configOf({ file: { profile: "a", profiles: { a: { threads: 4 } } } })).threads).toBe(4)
  })
})

describe("plugins", () => {
  test("one from a path gets its settings", async () => {
    const given = { files: { "t.mjs": pluginModule() }, file: { transport: { kind: "./t.mjs", nodes: 2 } } }
    const { settings } = await Effect.runPromise(Effect.flatMap(resolving(given), loadTransport))
    expect(settings).toEqual({ nodes: 2 })
  })

  test("one from a package of the program's is found, though Tutti is installed elsewhere", async () => {
    const manifest = JSON.stringify({ type: "module", exports: "./index.js" })
    const files = { "node_modules/pigeon/package.json": manifest, "node_modules/pigeon/index.js": pluginModule() }
    const given = { files, code: { transport: { kind: "pigeon", queue: "loft" } } }
    const { settings } = await Effect.runPromise(Effect.flatMap(resolving(given), loadTransport))
    expect(settings).toEqual({ queue: "loft" })
  })

  test("a manager gives the sizes that the user left out", async () => {
    const files = { "m.mjs": pluginModule("defaults: ({ nodes }) => ({ workers: nodes * 8, threads: 8 })") }
    const config = await configOf({ files, file: { manager: { kind: "./m.mjs", nodes: 3 }, threads: 2 } })
    expect(config).toMatchObject({ workers: { min: 24, max: 24 }, threads: 2 })
  })

  test("a launch that names the cluster's manager keeps its settings", async () => {
    const config = await configOf({
      files: { "m.mjs": pluginModule() },
      file: { manager: { kind: "./m.mjs", nodes: 3 } },
    })
    const { settings } = await Effect.runPromise(loadManager(config, { kind: config.manager.kind, queue: "gpu" }))
    expect(settings).toEqual({ nodes: 3, queue: "gpu" })
  })
})

test.each<[string, Given, RegExp]>([
  ["a key in code", { code: { wrokers: 2 } }, /^In the options in code: wrokers is not .* mean "workers"/],
  ["a limit", { file: { limits: { dept: 1 } } }, /tutti\.config\.json: limits\.dept .* mean "depth"/],
  ["a key of an unused profile", { file: { profiles: { a: { thread: 1 } } } }, /profiles\.a\.thread .* mean "threads"/],
  ["a variable's name", { env: { TUTTI_TRANSPROT: "threads" } }, /TUTTI_TRANSPROT .* mean "TUTTI_TRANSPORT"/],
  ["a transport", { env: { TUTTI_TRANSPORT: "thread" } }, /variable TUTTI_TRANSPORT: .*"thread".* mean "threads"/],
  ["a transport named like a module of Node", { code: { transport: "process" } }, /There is no transport "process"/],
  ["a transport named like a property", { code: { transport: "constructor" } }, /There is no transport "constructor"/],
  ["a manager", { env: { TUTTI_MANAGER: "slrum" } }, /variable TUTTI_MANAGER: There is no manager "slrum"/],
  [
    "a plugin's key, in a lower layer than its name",
    { file: { transport: { kind: "threads", maxHeapMB: 64 } }, code: { transport: "threads" } },
    /tutti\.config\.json: transport\.maxHeapMB .* mean "maxHeapMb"/,
  ],
  ["a plugin with no kind", { code: { transport: { url: "x" } } }, /transport\.kind is missing/],
  ["a plugin's path", { code: { transport: "./none.mjs" } }, /none\.mjs", and no such file/],
  ["a module that is no plugin", { files: { "t.mjs": "" }, code: { transport: "./t.mjs" } }, /its default export must/],
  [
    "a plugin that throws",
    { files: { "t.mjs": 'import "absent"' }, code: { transport: "./t.mjs" } },
    /to load.*absent/,
  ],
  ["a count in words", { env: { TUTTI_WORKERS: "four" } }, /TUTTI_WORKERS: workers must be a whole number.*"four"/],
  ["a negative count", { env: { TUTTI_WORKERS: "-1" } }, /TUTTI_WORKERS: workers must be .* not -1/],
  ["a backward range", { env: { TUTTI_WORKERS: "8-2" } }, /TUTTI_WORKERS: workers\.min \(8\)/],
  ["a duration", { file: { closeTimeout: "soon" } }, /closeTimeout must be a duration/],
  ["a profile", { file: { profiles: { big: {} } }, env: { TUTTI_PROFILE: "bgi" } }, /TUTTI_PROFILE: .* mean "big"/],
  ["a profile with no file", { code: { profile: "big" } }, /has no tutti\.config\.json/],
  ["a missing file", { env: { TUTTI_CONFIG: "none.json" } }, /TUTTI_CONFIG: .*none\.json cannot be read/],
  ["broken JSON", { file: '{\n"workers": 2\n"threads": 1 }' }, /tutti\.config\.json: .*line 3, column 1/],
  ["a file that was cut to nothing", { file: "" }, /The file is empty/],
  ["a file that holds a list", { file: [] }, /must be an object, not a list/],
])("a mistake in %s is refused, with its source", async (_, given, message) => {
  expect(await refusal(given)).toMatch(message)
})

test("a wrong secret is not quoted", async () => {
  expect(await refusal({ file: { dashboard: { port: 0, token: 31337 } } })).not.toContain("31337")
})

test.each<[string, Record<string, string>, number]>([
  ["no cgroups", {}, Infinity],
  ["no quota", { "proc/self/cgroup": "0::/\n", "sys/fs/cgroup/cpu.max": "max 100000\n" }, Infinity],
  [
    "version 2, set on a parent",
    {
      "proc/self/cgroup": "0::/a/b\n",
      "sys/fs/cgroup/a/cpu.max": "150000 100000\n",
      "sys/fs/cgroup/a/b/cpu.max": "max 100000\n",
    },
    1.5,
  ],
  [
    "version 1, in a container",
    {
      "proc/self/cgroup": "5:memory:/docker/x\n4:cpu,cpuacct:/docker/x\n",
      "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "300000\n",
      "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    },
    3,
  ],
])("the CPU quota is read with %s", (_, files, cpus) => {
  expect(cgroupQuota(folderWith(files))).toBe(cpus)
})

describe("paths in a plugin's settings", () => {
  test("are absolute when the plugin gets them, and start where the cluster did", async () => {
    const transport = { kind: "nats", credentials: "a.creds", tls: { ca: "/ca.pem", key: "k.pem" }, jetstream: {} }
    const manager = { kind: "ssh", hosts: ["n1"], cwd: ".", logDir: "logs", config: "ssh.conf", node: "node" }
    const config = await configOf({ code: { transport, manager } })
    const at = (path: string) => join(config.start.path, path)
    expect((await Effect.runPromise(loadTransport(config))).settings).toStrictEqual({
      credentials: at("a.creds"),
      tls: { ca: "/ca.pem", key: at("k.pem") },
      jetstream: { dir: at(".tutti/jetstream") },
    })
    expect((await Effect.runPromise(loadManager(config))).settings).toStrictEqual({
      hosts: ["n1"],
      cwd: at("."),
      logDir: at("logs"),
      config: at("ssh.conf"),
      node: "node",
    })
  })

  test("leave the word by which ssh reads no configuration", async () => {
    const config = await configOf({ code: { manager: { kind: "ssh", hosts: ["n1"], config: "none" } } })
    expect((await Effect.runPromise(loadManager(config))).settings).toMatchObject({ config: "none" })
  })
})
