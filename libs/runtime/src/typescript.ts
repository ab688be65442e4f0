/** Imports TypeScript on a thread that has no loader for it, through the copy of tsx that the package holds. */

/** Not a literal, so that a bundler leaves it out: a bundle has no TypeScript left to load. */
const TSX = ["tsx/esm/api", "tsx/cjs/api"]

let registered: Promise<unknown> | undefined

export const registerTsx = (): Promise<unknown> =>
  (registered ??= Promise.all(TSX.map(async (api) => (await import(api)).register())))

/** Turns to tsx only if Node does not know the file's kind. */
export const importFile = (url: string): Promise<{ readonly default?: unknown }> =>
  import(url).catch((error) => {
    if (error?.code !== "ERR_UNKNOWN_FILE_EXTENSION") throw error
    // Node remembers that this URL has failed.
    return registerTsx().then(() => import(`${url}?tsx`))
  })
