/** What this thread's modules import, in the version that it runs. The disk may have moved on, or never have had them. */

export interface RunningImport {
  readonly path: string
  readonly text: string
}

type LookUp = (importer: string, specifier: string) => RunningImport | undefined

const LOOK_UP = Symbol.for("tutti/running-imports")

const realm = globalThis as { [LOOK_UP]?: LookUp }

/** The program, or a worker's loader, says so for every copy of Tutti on its thread. */
export const provideRunningImports = (lookUp: LookUp): void => {
  realm[LOOK_UP] = lookUp
}

/** There is none for a package, nor where the importer is not on record. */
export const runningImport: LookUp = (importer, specifier) => realm[LOOK_UP]?.(importer, specifier)
