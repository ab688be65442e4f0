/**
 * Joins the modules that tsc wrote into the few files of dist/, to which the package's exports lead. Every worker loads
 * Tutti as it starts, and Node takes longer to find and link 170 modules than to load all of Effect.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { basename, join } from "node:path"
import { fileURLToPath } from "node:url"
import { build, transformSync } from "esbuild"
import { keepTogether } from "./keepTogether.mjs"
import { copyLoader } from "./loader.mjs"

/** Under this condition, the exports lead to the modules. */
const MODULES = "tutti-modules"

const root = fileURLToPath(new URL("..", import.meta.url))
const outdir = join(root, "dist")
const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
const entries = Object.values({ ...manifest.exports, ...manifest.imports }).filter((target) => target[MODULES])

/** It stays CommonJS, whose `require` loads a package at once and yet only when that is needed. */
const PARSERS = "libs/runtime/dist/reflection/parsers.cjs"

/** What every thread and process loads, what every node adds to that, and what a program adds. */
const LOADED_TOGETHER = [
  ["libs/runtime/dist/entry.js"],
  ["libs/core/dist/index.js", "libs/core/dist/plugin.js"],
  ["libs/runtime/dist/index.js"],
]

/** @satisfies {import("esbuild").BuildOptions} */
const options = {
  absWorkingDir: root,
  entryPoints: entries.map((target) => ({ in: target[MODULES], out: basename(target.default, ".js") })),
  outdir,
  bundle: true,
  splitting: true,
  // By this name Tutti knows its own frames in a stack.
  chunkNames: "tutti-[hash]",
  // The package ships the sources, so the maps need not hold them.
  sourcemap: true,
  sourcesContent: false,
  format: "esm",
  platform: "node",
  conditions: [MODULES],
  external: Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }),
  write: false,
  logLevel: "warning",
  plugins: [
    {
      // Threads and job scripts run this module by its own path, so it must not end up in a shared file.
      name: "entry",
      setup: ({ onResolve }) =>
        onResolve({ filter: /\/entry\.js$/ }, ({ kind, path }) =>
          kind === "entry-point" ? undefined : { path: `./${basename(path)}`, external: true },
        ),
    },
    {
      name: "parsers",
      setup: ({ onResolve }) =>
        onResolve({ filter: /\/parsers\.cjs$/ }, () => ({ path: "./parsers.cjs", external: true })),
    },
  ],
}

const { metafile } = await build({ ...options, sourcemap: false, metafile: true })
const plugins = [keepTogether(LOADED_TOGETHER, metafile, root), ...options.plugins]
const { outputFiles } = await build({ ...options, plugins })

/**
 * Tells users' bundlers to leave alone each import whose name is known only at run time. tsc wraps just those in a
 * helper, and would move a comment of the source into that call, where no bundler looks.
 * @param {string} code
 */
const markRunTimeImports = (code) =>
  code.replace(/\bimport\((?=__rewriteRelativeImportExtension)/g, "$&/* webpackIgnore: true */ /* @vite-ignore */ ")

// Files that have not changed are left alone, as a program may be running from them.
mkdirSync(outdir, { recursive: true })
copyLoader(join(root, "node_modules"), join(outdir, "node_modules"))
const stale = new Set(readdirSync(outdir).filter((name) => name !== "node_modules"))
const parsers = { path: join(outdir, basename(PARSERS)), text: transformSync(readFileSync(join(root, PARSERS))).code }
for (const { path, text } of [...outputFiles, parsers]) {
  const contents = Buffer.from(markRunTimeImports(text))
  stale.delete(basename(path))
  if (!existsSync(path) || !readFileSync(path).equals(contents)) writeFileSync(path, contents)
}
for (const name of stale) rmSync(join(outdir, name))
