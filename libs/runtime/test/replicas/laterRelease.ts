/** A stand-in for the next release of Tutti: this one, changed in each way that the rules for releases allow. */
import { readdirSync, readFileSync } from "node:fs"
import { join, relative } from "node:path"

const ROOT = join(import.meta.dirname, "../../../..")

const CHANGES: ReadonlyArray<readonly [pattern: RegExp, replacement: string]> = [
  [/(PROTOCOL_VERSION\d*) = 2;/, "$1 = 3;"],
  // The lease, a datagram, and a message that is also deposited each gain a field.
  [/hasResigned: false/, "later: true, $&"],
  [/follows: true/, "later: true, $&"],
  [/\.\.\.info\d*, firstId/, "later: true, $&"],
  // There is a new kind of deposit.
  [/\w+\.emit\(\{ type: "deposit", id[^,]*,/, `$& key: "later", value: '{ "kind": "later" }' }), $&`],
]

/** Its files, as they lie in the folder of a program that has installed it. */
export const laterRelease = (): Record<string, string> => {
  const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"))
  const files: Record<string, string> = {
    "package.json": JSON.stringify({ type: "module" }),
    "node_modules/tutti/package.json": JSON.stringify({ ...manifest, version: "99.0.0" }),
  }
  const unmade = new Set(CHANGES)
  for (const entry of readdirSync(join(ROOT, "dist"), { recursive: true, withFileTypes: true })) {
    if (!entry.isFile() || entry.name.endsWith(".map")) continue
    const path = join(entry.parentPath, entry.name)
    let text = readFileSync(path, "utf8")
    for (const change of CHANGES) {
      if (change[0].test(text)) unmade.delete(change)
      text = text.replace(...change)
    }
    files[join("node_modules/tutti", relative(ROOT, path))] = text
  }
  if (unmade.size > 0)
    throw new Error(`dist/ no longer matches: ${[...unmade].map(([pattern]) => pattern).join(" | ")}`)
  return files
}
