/** One module, or one input of the REPL, as the engine runs it: where its variables come from, and what it exports. */
import type { Debugger } from "node:inspector"
import type { Variable } from "eslint-scope"
import { fileNamed } from "#core"
import type { ScriptFacts } from "./Inspector.ts"
import { type Import, importOf, within } from "./imports.ts"
import { isDescriptive, type Recipe, recipeOf } from "./recipes.ts"
import { keyOf, parse, type Syntax } from "./syntax.ts"

/** A declared variable. Positions are offsets in the script's text. */
export interface Binding {
  readonly name: string
  readonly declaredAt: number
  readonly scope: readonly [start: number, end: number]
  readonly import: Import | undefined
  /** Whether nothing assigns to it after its declaration. */
  readonly isConstant: boolean
  /** Whether a function assigns to it, so that it may change after its scope has run. */
  readonly isAssignedLater: boolean
  /** Whether it lies below the top level and no inner function uses it, so that the engine does not keep it. */
  readonly isTransient: boolean
  /** Whether it is the name by which a function expression knows itself. */
  readonly isOwnName: boolean
  readonly recipe: Recipe | undefined
}

interface Declarations {
  readonly bindings: ReadonlyMap<string, ReadonlyArray<Binding>>
  readonly imports: ReadonlyArray<Binding>
  /** The variable behind each exported name. One that is passed on from another module has none. */
  readonly exports: ReadonlyMap<string, string | undefined>
  /** What it passes on from other modules. `export *` has no name. */
  readonly passedOn: ReadonlyArray<readonly [name: string | undefined, from: Import]>
}

/** What a pattern that takes `found` apart gives that name. */
const importIn = (pattern: Syntax, name: string, found: Import | undefined): Import | undefined => {
  if (pattern.type === "Identifier") return pattern.name === name ? found : undefined
  if (pattern.type !== "ObjectPattern") return undefined
  return pattern.properties
    .map((it) =>
      it.type === "Property" ? importIn(it.value, name, within(found, keyOf(it.key, it.computed))) : undefined,
    )
    .find((it) => it !== undefined)
}

const importBehind = (name: string, node: Syntax, parent: Syntax | null): Import | undefined => {
  if (parent?.type === "ImportDeclaration") {
    const module: Import = { specifier: String(parent.source.value), style: "import", path: [] }
    if (node.type === "ImportSpecifier") return within(module, keyOf(node.imported, false))
    return node.type === "ImportDefaultSpecifier" ? within(module, "default") : module
  }
  return node.type === "VariableDeclarator" && node.init ? importIn(node.id, name, importOf(node.init)) : undefined
}

const bindingOf = (variable: Variable, scope: Binding["scope"]): Binding => {
  const { name, identifiers, defs, references } = variable
  const inner = references.filter(({ from }) => from.variableScope !== variable.scope.variableScope)
  const [node, parent] = [defs[0]!.node, defs[0]!.parent] as unknown as [Syntax, Syntax | null]
  const isConstant = references.every((it) => !it.isWrite() || it.init) && defs.length === 1
  const initializer = node.type === "VariableDeclarator" && node.id.type === "Identifier" ? node.init : undefined
  return {
    name,
    declaredAt: identifiers[0]!.range![0],
    scope,
    isConstant,
    isAssignedLater: inner.some((it) => it.isWrite()),
    isTransient: scope[0] >= 0 && inner.length === 0,
    isOwnName: variable.scope.type === "function-expression-name",
    import: isConstant ? importBehind(name, node, parent) : undefined,
    recipe: isConstant && initializer ? recipeOf(initializer) : undefined,
  }
}

const passedOnBy = (statement: Syntax): Declarations["passedOn"] => {
  if (statement.type !== "ExportAllDeclaration" && statement.type !== "ExportNamedDeclaration") return []
  if (!statement.source) return []
  const module: Import = { specifier: String(statement.source.value), style: "import", path: [] }
  if (statement.type === "ExportAllDeclaration") return statement.exported ? [] : [[undefined, module]]
  return statement.specifiers.map((it) => [keyOf(it.exported, false), within(module, keyOf(it.local, false))!])
}

const declarationsIn = (text: string, isModule: boolean): Declarations => {
  const bindings = new Map<string, Array<Binding>>()
  const exports = new Map<string, string | undefined>()
  // Node 20 still takes `assert { type: "json" }`, and the parser only the later word. The offsets stay as they are.
  const parsed = parse(text, isModule) ?? parse(text.replace(/(?<=["'] ?)assert(?=\s*\{)/g, "with  "), isModule)
  if (!parsed) throw new SyntaxError("its module has syntax that Tutti cannot read")
  for (const { variables, block } of parsed.scopes.scopes) {
    const scope = block.type === "Program" ? ([-1, Infinity] as const) : block.range!
    for (const variable of variables.filter(({ defs }) => defs.length > 0)) {
      const { name } = variable
      if (!bindings.has(name)) bindings.set(name, [])
      bindings.get(name)!.push(bindingOf(variable, scope))
    }
  }
  for (const statement of parsed.program.body) {
    if (statement.type === "ExportAllDeclaration" && statement.exported)
      exports.set(keyOf(statement.exported, false)!, undefined)
    if (statement.type === "ExportDefaultDeclaration") {
      const { declaration } = statement
      exports.set("default", keyOf("id" in declaration && declaration.id ? declaration.id : declaration, false))
    }
    if (statement.type !== "ExportNamedDeclaration") continue
    for (const { exported, local } of statement.specifiers)
      exports.set(keyOf(exported, false)!, statement.source ? undefined : keyOf(local, false))
    const declared = statement.declaration ? parsed.scopes.getDeclaredVariables(statement.declaration as never) : []
    for (const { name, scope } of declared) if (scope.type === "module") exports.set(name, name)
  }
  const imports = [...bindings.values()].flat().filter((it) => it.import)
  return { bindings, exports, imports, passedOn: parsed.program.body.flatMap(passedOnBy) }
}

export class Script {
  readonly url: string
  /** Absent for code that was typed in, made from text, or is Node's own. */
  readonly file: string | undefined
  readonly hash: string
  readonly isModule: boolean
  readonly #facts: ScriptFacts
  readonly #read: () => string
  #text: string | undefined
  #lineStarts: Array<number> | undefined
  #declarations: Declarations | undefined

  constructor(facts: ScriptFacts, read: () => string) {
    this.url = facts.url
    this.file = fileNamed(facts.url)
    this.hash = facts.hash
    this.isModule = facts.isModule ?? false
    this.#facts = facts
    this.#read = read
  }

  get text(): string {
    this.#text ??= this.#read()
    return this.#text
  }

  get exports(): Declarations["exports"] {
    return this.#declared.exports
  }

  get imports(): Declarations["imports"] {
    return this.#declared.imports
  }

  /** Where a function of this script begins. Its location is that of its parameters, or of its constructor. */
  startOf(source: string, { lineNumber, columnNumber = 0 }: Debugger.Location): number {
    this.#lineStarts ??= [
      0,
      ...Array.from(this.text.matchAll(/\r\n?|[\n\u2028\u2029]/g), (it) => it.index + it[0].length),
    ]
    const line = lineNumber - this.#facts.startLine
    const offset = this.#lineStarts[line]! + columnNumber - (line === 0 ? this.#facts.startColumn : 0)
    const start = this.text.lastIndexOf(source, offset)
    return start < 0 ? offset : start
  }

  /** The offset of the last string before that one which begins with the prefix, or -1. */
  lastMarkBefore(prefix: string, offset: number): number {
    return this.text.lastIndexOf(`"${prefix}`, offset)
  }

  /** The variable that a name means to a function which spans that range, and does not declare it. */
  bindingOf(name: string, start: number, end: number): Binding | undefined {
    // Scopes were listed from the outside in.
    return this.#declared.bindings.get(name)?.findLast(({ scope }) => scope[0] <= start && end <= scope[1])
  }

  /** The variable behind an export, if it has one here. */
  exported(name: string): Binding | undefined {
    const variable = this.exports.get(name)
    return variable === undefined ? undefined : this.bindingOf(variable, -1, Infinity)
  }

  /** The exports of other modules that it may pass on under that name. */
  originsOf(name: string): Array<Import> {
    const imported = this.exported(name)?.import
    if (imported) return [imported]
    return this.#declared.passedOn.flatMap(([as, from]) => {
      if (as === undefined) return this.exports.has(name) ? [] : [{ ...from, path: [name] }]
      return as === name ? [from] : []
    })
  }

  /** Whether a recipe calls nothing but the makers of descriptions, and the methods of what those have made. */
  describes({ start, end, calls }: Recipe): boolean {
    return calls.every(([variable, ...members]) => {
      const { import: found, recipe } = this.bindingOf(variable, start, end) ?? {}
      if (found) return isDescriptive(found, members)
      return recipe !== undefined && recipe.end < start && recipe.calls.length > 0 && this.describes(recipe)
    })
  }

  get #declared(): Declarations {
    this.#declarations ??= declarationsIn(this.text, this.isModule)
    return this.#declarations
  }
}
