import { createRequire } from "node:module"

/** How many imports are using the global that this file has lent. */
let borrowers = 0

/** The `nats` client is CommonJS, and in a bundle that is an ES module it has no `require` but a global one. */
export const importWithRequire = async <A>(load: () => Promise<A>): Promise<A> => {
  // `import.meta` is empty in a CommonJS bundle, which has its own.
  if (!import.meta.url || (borrowers === 0 && "require" in globalThis)) return load()
  if (borrowers++ === 0) Object.assign(globalThis, { require: createRequire(import.meta.url) })
  try {
    return await load()
  } finally {
    if (--borrowers === 0) Reflect.deleteProperty(globalThis, "require")
  }
}
