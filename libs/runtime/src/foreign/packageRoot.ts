import { createRequire } from "node:module"
import { dirname } from "node:path"

/** The folder of this package. A bundled program has one only where the package is installed beside it. */
export const packageRoot = (): string | undefined => {
  try {
    // `import.meta` is empty in a CommonJS bundle.
    return dirname(createRequire(import.meta.url || __filename).resolve("tutti/package.json"))
  } catch {
    return undefined
  }
}
