/** Builds the demo as one file that needs only Node: `node tools/bundle.mjs [FILE]`. */
import { fileURLToPath } from "node:url"
import { build } from "esbuild"

const outfile = process.argv[2] ?? fileURLToPath(new URL("../apps/demo/deploy/demo.mjs", import.meta.url))

await build({
  entryPoints: [fileURLToPath(new URL("../apps/demo/dist/standalone.js", import.meta.url))],
  outfile,
  bundle: true,
  format: "esm",
  platform: "node",
  target: "node20",
  minifyWhitespace: true,
  // Some dependencies are CommonJS, and require Node's own modules.
  banner: {
    js: 'import { createRequire as requireFrom } from "node:module"; const require = requireFrom(import.meta.url);',
  },
  logLevel: "warning",
})
console.error(`Wrote ${outfile}`)
