/** Subjects that are Node programs. */
import { fileURLToPath } from "node:url"
import { build } from "esbuild"
import { transports } from "../../libs/runtime/dist/config/plugins.js"
import type { Command, Subject } from "./Suite.ts"

export const TRANSPORTS = Object.keys(transports.builtIn)

const OUTPUT = new URL("../../.cache/bench/", import.meta.url)

/** Compiles programs/NAME.ts first, as a TypeScript loader would be part of what is measured. */
export const nodeProgram = async (program: string, ...args: ReadonlyArray<string>): Promise<Command> => {
  const outfile = fileURLToPath(new URL(`${program}.mjs`, OUTPUT))
  const source = fileURLToPath(new URL(`programs/${program}.ts`, import.meta.url))
  await build({ entryPoints: [source], outfile, bundle: true, packages: "external", platform: "node", format: "esm" })
  return { argv: [process.execPath, outfile, ...args] }
}

export const nodeSubject = (
  name: string,
  workloads: ReadonlyArray<string>,
  program: string,
  ...args: ReadonlyArray<string>
): Subject => ({
  name,
  workloads,
  prepare: () => nodeProgram(program, ...args),
})

/** A program on Tutti's public API and its defaults, with two workers. Its name is `tutti-TRANSPORT`. */
export const tuttiSubject = (transport: string, workloads: ReadonlyArray<string>, program: string): Subject => ({
  name: `tutti-${transport}`,
  workloads,
  prepare: async () => ({ ...(await nodeProgram(program)), env: { TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "2" } }),
})
