/** A worker runs the top level of each module that it imports. This says where that would do harm. */
import { allDefinitions, type Definition, type ModuleRecord, modulesOf } from "#core"
import { Refusal } from "./Refusal.ts"
import type { SideEffect } from "./sideEffects.ts"

/** A source that has none of these words is not parsed, and so the parser is not loaded. */
const SERVES = /\.listen\s*\(|\bserve\s*\(/

const WORKS = /["'](?:node:)?(?:fs|child_process)\b|\b(?:[rR]andom\w*|getRandomValues|now|Date)\s*\(|\bnew Date\b/

const sideEffectsIn = async (path: string, source: string, isMain = false): Promise<Array<SideEffect>> =>
  (await import("./sideEffects.ts")).sideEffectsOf(path, source, isMain)

/** The warning for a program's entry that workers will import, if its top level does what should happen once. */
export const topLevelWarning = async (path: string, source: string): Promise<string | undefined> => {
  const isImported = ({ kind, site }: Definition): boolean =>
    (kind === "task" || kind === "actor") && !site.obstacle && modulesOf(site).includes(path)
  if (!allDefinitions().some(isImported)) return undefined
  const effects = WORKS.test(source) || SERVES.test(source) ? await sideEffectsIn(path, source) : []
  if (effects.length === 0) return undefined
  return [
    `Each worker imports ${path} for its definitions, and so runs its top level again:`,
    ...effects.map(({ line, call, what }) => `  ${path}:${line}: ${call} ${what}`),
    "Move such work into the program, below `await Tutti.open()` or behind `if (Tutti.isMain)`, and pass such values to tasks as input.",
  ].join("\n")
}

/** Throws if one of a client's modules starts a server when it is imported, on a thread with that `Tutti.isMain`. */
export const refuseServers = async (
  modules: ReadonlyArray<ModuleRecord>,
  texts: ReadonlyMap<string, string>,
  { isMain }: { readonly isMain: boolean },
): Promise<void> => {
  for (const { path, hash } of modules) {
    const source = texts.get(hash)!
    const effects = SERVES.test(source) ? await sideEffectsIn(path, source, isMain) : []
    const server = effects.find(({ kind }) => kind === "server")
    if (!server) continue
    throw new Refusal(
      `${path}:${server.line} starts the client's server, which a worker must not do. Move the definition to a module of its own, or have the cluster define that name (and use Task.declare for a task).`,
    )
  }
}
