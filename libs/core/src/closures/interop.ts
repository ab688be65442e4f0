/** A worker gets every module by `import`, whichever way the caller had it. This gives it the caller's shape. */

import type { ImportStyle } from "../kernel/Reflection.ts"

type Exports = Readonly<Record<string, unknown>>

/** Whether `default` is the `module.exports` of CommonJS, of which the other names are a part. */
const isCommonJs = (namespace: Exports, wanted: string | undefined): boolean => {
  const whole = namespace.default
  if (whole === undefined) return false
  const exports: Exports = Object(whole)
  if (exports.__esModule || "module.exports" in namespace) return true
  const names = Object.keys(namespace).filter((name) => name !== "default")
  return names.length > 0 ? names.every((name) => name in exports) : wanted !== "default"
}

/** `wanted` is the name that will be taken from it, if only one will. */
export const exportsAs = (style: ImportStyle, namespace: Exports, wanted: string | undefined): unknown => {
  if (style === "import" && (wanted === undefined || wanted in namespace)) return namespace
  if (!isCommonJs(namespace, wanted)) return namespace
  const exports = namespace.default as Exports
  if (style !== "interop" || exports.__esModule) return exports
  return Object.create(Object(exports), { default: { value: exports } })
}
