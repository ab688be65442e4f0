/** Makes docs/api.md from the doc comments of the public exports. With `--check`, it fails if that page is out of date. */
import { readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"

const root = join(import.meta.dirname, "..")
const page = join(root, "docs/api.md")

const ENTRIES = {
  tutti: "libs/runtime/dist/index.d.ts",
  "tutti/data": "libs/data/dist/index.d.ts",
  "tutti/testing": "libs/testing/dist/index.d.ts",
  "tutti/plugin": "libs/core/dist/plugin.d.ts",
  "tutti/cluster-managers": "libs/cluster-managers/dist/index.d.ts",
}

const program = ts.createProgram(
  Object.values(ENTRIES).map((file) => join(root, file)),
  { module: ts.ModuleKind.NodeNext, types: [] },
)
const checker = program.getTypeChecker()

const resolved = (symbol: ts.Symbol): ts.Symbol =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol

const isNamespace = (symbol: ts.Symbol): boolean => (resolved(symbol).declarations ?? []).some(ts.isSourceFile)

/** A declaration as its user sees it. An interface keeps the comments of its members. */
const signatureOf = (declaration: ts.Declaration): string =>
  (ts.isVariableDeclaration(declaration) ? `const ${declaration.getText()}` : declaration.getText())
    .replace(/^export (declare )?/, "")
    .replace(/import\("[^"]+"\)\./g, "")
    .replace(/^\s+(#private|readonly _types\?:.*);\n/gm, "")
    .replace(/ extends \w+_base</, " extends Error<")
    .replace(/;$/gm, "")
    .replace(/^( {4})+/gm, (indent) => " ".repeat(indent.length / 2))

const fenced = (code: string): string => `\`\`\`ts fragment\n${code}\n\`\`\``

const entryFor = (name: string, exported: ts.Symbol): string => {
  const symbol = resolved(exported)
  const examples = symbol.getJsDocTags(checker).filter((tag) => tag.name === "example")
  return [
    `#### ${name}`,
    ts.displayPartsToString(symbol.getDocumentationComment(checker)),
    fenced(
      [
        ...(symbol.declarations ?? []).map(signatureOf),
        ...examples.map((tag) => `\n${ts.displayPartsToString(tag.text)}`),
      ].join("\n"),
    ),
  ]
    .filter(Boolean)
    .join("\n\n")
}

const isCurrent = (symbol: ts.Symbol): boolean =>
  !(symbol.declarations ?? []).some((declaration) => ts.getJSDocDeprecatedTag(declaration))

const exportsOf = (module: ts.Symbol): Array<ts.Symbol> =>
  checker
    .getExportsOfModule(module)
    .filter(isCurrent)
    .sort((a, b) => a.name.localeCompare(b.name, "en"))

const sectionFor = (name: string, file: string): Array<string> => {
  const all = exportsOf(checker.getSymbolAtLocation(program.getSourceFile(join(root, file))!)!).filter(
    (symbol) => !listed.has(resolved(symbol)),
  )
  for (const symbol of all) listed.add(resolved(symbol))
  const namespaces = all.filter(isNamespace)
  const others = all.filter((symbol) => !isNamespace(symbol))
  return [
    `## ${name}`,
    namespaces.map((it) => `[${it.name}](#${it.name.toLowerCase()})`).join(" · "),
    ...namespaces.flatMap((it) => [
      `### ${it.name}`,
      ...exportsOf(resolved(it)).map((member) => entryFor(`${it.name}.${member.name}`, member)),
    ]),
    ...(others.length > 0 ? [`### Other names of ${name}`, ...others.map((it) => entryFor(it.name, it))] : []),
  ].filter(Boolean)
}

/** A name that two entries export stands under the first. */
const listed = new Set<ts.Symbol>()

const INTRODUCTION =
  "# API reference\n\nMade from the doc comments by `npm run reference`. The other pages say how the parts fit together."
const text = `${[INTRODUCTION, ...Object.entries(ENTRIES).flatMap(([name, file]) => sectionFor(name, file))].join("\n\n")}\n`

if (!process.argv.includes("--check")) writeFileSync(page, text)
else if (readFileSync(page, "utf8") !== text) {
  console.error("docs/api.md is out of date. Run `npm run reference`.")
  process.exitCode = 1
}
