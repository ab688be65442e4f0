/** Holds that the control plane does no I/O. */
import { readdirSync, readFileSync } from "node:fs"
import ts from "typescript"
import { expect, test } from "vitest"

const MACHINE = new URL("../../src/control/machine/", import.meta.url)

/** Its own files, and those that only declare data or compute from their arguments. */
const MAY_IMPORT =
  /^\.\/|^\.\.\/\.\.\/(protocol\/|plugins\/(Transport|FencingToken)|base\/(Errors|endings|fnv|ids|nearest|RecentMap|Resources)|cluster\/(placement|canRun)|actors\/definition)/

const IMPURE =
  /^(Date|Promise|performance|process|crypto|console|fetch|globalThis|random|queueMicrotask|set(Timeout|Interval|Immediate))$/

const offencesIn = (text: string): Array<string> => {
  const offences = ts
    .preProcessFile(text)
    .importedFiles.flatMap((it) => (MAY_IMPORT.test(it.fileName) ? [] : it.fileName))
  const visit = (node: ts.Node): void => {
    if (ts.isIdentifier(node) && IMPURE.test(node.text)) offences.push(node.text)
    if (node.kind === ts.SyntaxKind.AsyncKeyword) offences.push("async")
    node.forEachChild(visit)
  }
  visit(ts.createSourceFile("file.ts", text, ts.ScriptTarget.Latest))
  return offences
}

test.each(readdirSync(MACHINE))("%s uses no node, Effect, timer or clock", (file) => {
  expect(offencesIn(readFileSync(new URL(file, MACHINE), "utf8"))).toEqual([])
})

test("an import of the node, or a look at the clock, would be seen", () => {
  const text = 'import type { Node } from "../../kernel/Node.ts"\nconst now = async () => Date.now()'
  expect(offencesIn(text)).toEqual(["../../kernel/Node.ts", "async", "Date"])
})
