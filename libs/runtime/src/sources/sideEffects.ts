/**
 * Reads a module for the calls that run when it is imported, and that are wrong to repeat on each worker. It follows
 * calls to the module's own functions. Where it cannot tell, it says nothing.
 */
import { type AnyNode, type CallExpression, type NewExpression, Parser, type Program } from "acorn"

export interface SideEffect {
  /** A `"value"` differs from one worker to the next, and counts only if a definition uses it. */
  readonly kind: "disk" | "process" | "server" | "value"
  readonly line: number
  /** What is called, as it is written. */
  readonly call: string
  /** Completes a sentence about that. */
  readonly what: string
}

const WHAT = {
  disk: "changes files",
  process: "starts a process",
  server: "starts a server",
  value: "gives each worker a value of its own",
}

const SYSTEM_MODULE = /["'](?:node:)?(?:fs|fs\/promises|child_process)["']/

const WRITES =
  /^(?:writeFile|appendFile|createWriteStream|truncate|rm|rmdir|unlink|rename|copyFile|cp|mkdtemp)(?:Sync)?$/

const STARTS = /^(?:exec|execFile|spawn|fork)(?:Sync)?$/

const VARIES = /^(?:Math\.random|(?:Date|performance)\.now|(?:.*\.)?(?:random(?:UUID|Bytes|Int)|getRandomValues))$/

/** A condition that asks whether Node was started with this module. */
const ENTRY_GUARD = /import\.meta|require\.main|process\.argv/

/** One that may tell the program from its workers. A minified `Tutti.isMain` is a mere name. */
const WORKER_GUARD = /isMain|^!?[\w$.]+$/

/** Bundlers add to the name of a namespace. */
const OPENS = /Tutti[\w$]*\.open$/

/** Methods that call their argument at once. Those of Effect and Tutti, which have the same names, do not. */
const CALLS_AT_ONCE = /^(?:Array\.from|(?![A-Z][\w$]*\.\w+$).*\.(?:map|flatMap|forEach|filter|reduce|sort))$/s

const isFunction = (node: AnyNode | null | undefined) =>
  node?.type === "FunctionDeclaration" ||
  node?.type === "FunctionExpression" ||
  node?.type === "ArrowFunctionExpression"

const childrenOf = (node: AnyNode): Array<AnyNode> =>
  Object.entries(node)
    .filter(([key]) => !((key === "property" || key === "key") && "computed" in node && !node.computed))
    .flatMap(([, value]) => value)
    .filter((value) => typeof value?.type === "string")

const descendantsOf = (node: AnyNode): Array<AnyNode> => {
  const all = [node]
  for (const each of all) for (const child of childrenOf(each)) all.push(child)
  return all
}

const namesIn = (node: AnyNode): Array<string> =>
  descendantsOf(node).flatMap((it) => (it.type === "Identifier" ? [it.name] : []))

/** The top level as single declarations and statements. */
const partsOf = (node: AnyNode): Array<AnyNode> => {
  if (node.type === "Program") return node.body.flatMap(partsOf)
  if (node.type === "ExportNamedDeclaration" && node.declaration) return partsOf(node.declaration)
  return node.type === "VariableDeclaration" ? node.declarations : [node]
}

const declaredBy = (part: AnyNode): Array<string> => {
  if (part.type === "ImportDeclaration") return part.specifiers.map(({ local }) => local.name)
  return "id" in part && part.id ? namesIn(part.id) : []
}

class TopLevel {
  readonly #source: string
  readonly #isMain: boolean
  readonly #parts: Array<AnyNode>
  readonly #declarations = new Map<string, AnyNode>()
  /** Of each function's body. One that is still being read has none, since functions may call each other. */
  readonly #effects = new Map<AnyNode, Array<SideEffect>>()

  constructor(source: string, program: Program, isMain: boolean) {
    this.#source = source
    this.#isMain = isMain
    this.#parts = partsOf(program)
    for (const part of this.#parts) for (const name of declaredBy(part)) this.#declarations.set(name, part)
  }

  sideEffects(): Array<SideEffect> {
    let used: Set<string> | undefined
    const isUsed = (part: AnyNode): boolean => {
      const names = part.type === "VariableDeclarator" ? declaredBy(part) : this.#variablesIn(part)
      used ??= this.#usedByDefinitions()
      return names.some((name) => used!.has(name))
    }
    const reached = this.#untilOpen(this.#parts)
    return [
      ...new Set(reached.flatMap((part) => this.#in(part).filter(({ kind }) => kind !== "value" || isUsed(part)))),
    ]
  }

  #variablesIn(part: AnyNode): Array<string> {
    return namesIn(part).filter((name) => {
      const declaration = this.#declarations.get(name)
      return declaration?.type === "VariableDeclarator" && !this.#isDefinition(declaration.init)
    })
  }

  #isDefinition(node: AnyNode | null | undefined): node is CallExpression {
    return node?.type === "CallExpression" && /(?:Task|Actor)\.make$/.test(this.#textOf(node.callee))
  }

  #usedByDefinitions(): Set<string> {
    const definitions = this.#parts.flatMap(descendantsOf).filter((node) => this.#isDefinition(node))
    const used = new Set(definitions.flatMap((call) => call.arguments.flatMap(namesIn)))
    for (const name of used) {
      const declaration = this.#declarations.get(name)
      if (declaration) for (const other of namesIn(declaration)) used.add(other)
    }
    return used
  }

  /** A worker goes no further than `await Tutti.open()`. */
  #untilOpen(statements: ReadonlyArray<AnyNode>): ReadonlyArray<AnyNode> {
    const last = this.#isMain ? -1 : statements.findIndex((it) => this.#awaitsOpen(it, new Set()))
    return last < 0 ? statements : statements.slice(0, last + 1)
  }

  #awaitsOpen(node: AnyNode | undefined, seen: Set<AnyNode>): boolean {
    if (!node || seen.has(node) || isFunction(node) || this.#isGuard(node)) return false
    seen.add(node)
    const callee = node.type === "AwaitExpression" && node.argument.type === "CallExpression" && node.argument.callee
    if (callee && (OPENS.test(this.#textOf(callee)) || this.#awaitsOpen(this.#functionOf(callee), seen))) return true
    return childrenOf(node).some((child) => this.#awaitsOpen(child, seen))
  }

  /** What evaluating a node does. */
  #in(node: AnyNode): Array<SideEffect> {
    if (isFunction(node) || node.type === "ClassBody" || node.type === "SwitchStatement") return []
    if (this.#isGuard(node)) return []
    if (node.type === "BlockStatement") {
      const guard = node.body.findIndex((it) => this.#isGuard(it) && /\breturn\b/.test(this.#textOf(it)))
      return this.#untilOpen(node.body.slice(0, guard < 0 ? undefined : guard)).flatMap((it) => this.#in(it))
    }
    const inside = childrenOf(node).flatMap((child) => this.#in(child))
    return node.type === "CallExpression" || node.type === "NewExpression" ? [...inside, ...this.#ofCall(node)] : inside
  }

  #isGuard(node: AnyNode): boolean {
    const isBranch = node.type === "IfStatement" || node.type === "ConditionalExpression"
    const test = isBranch
      ? node.test
      : node.type === "LogicalExpression" && node.operator === "&&"
        ? node.left
        : undefined
    const text = test ? this.#textOf(test) : ""
    return ENTRY_GUARD.test(text) || (!this.#isMain && WORKER_GUARD.test(text))
  }

  #ofCall(node: CallExpression | NewExpression): Array<SideEffect> {
    const callee = this.#textOf(node.callee)
    const called = [node.callee, ...(CALLS_AT_ONCE.test(callee) ? node.arguments : [])]
    const bodies = called.map((it) => this.#functionOf(it))
    const kind = bodies[0] ? undefined : this.#kindOf(callee, node)
    if (!kind) return bodies.flatMap((body) => (body ? this.#inFunction(body) : []))
    const call =
      node.callee.type === "MemberExpression" && callee.includes("(") ? this.#textOf(node.callee.property) : callee
    return [{ kind, line: node.callee.loc!.end.line, call, what: WHAT[kind] }]
  }

  #kindOf(callee: string, node: CallExpression | NewExpression): SideEffect["kind"] | undefined {
    if (VARIES.test(callee) || (callee === "Date" && node.arguments.length === 0)) return "value"
    if (/\.listen$|(?:^|\.)serve$/.test(callee)) return "server"
    const path = callee.split(".")
    const declaration = this.#declarations.get(path[0]!)
    if (!SYSTEM_MODULE.test(declaration ? this.#textOf(declaration) : callee)) return undefined
    const name = path.at(-1)!
    const options = node.arguments[1] ? this.#textOf(node.arguments[1]) : ""
    if (name === "open" || name === "openSync") return /^["']w/.test(options) ? "disk" : undefined
    // A stream that appends is how each worker keeps a log.
    if (name === "createWriteStream" && /flags:\s*["']a/.test(options)) return undefined
    return WRITES.test(name) ? "disk" : STARTS.test(name) ? "process" : undefined
  }

  /** The body of the function that an expression stands for, if this module has it. */
  #functionOf(node: AnyNode): AnyNode | undefined {
    const declared = node.type === "Identifier" ? this.#declarations.get(node.name) : node
    const value = declared?.type === "VariableDeclarator" ? declared.init : declared
    return isFunction(value) ? value.body : undefined
  }

  #inFunction(body: AnyNode): Array<SideEffect> {
    if (!this.#effects.has(body)) {
      this.#effects.set(body, [])
      this.#effects.set(body, this.#in(body))
    }
    return this.#effects.get(body)!
  }

  #textOf({ start, end }: AnyNode): string {
    return this.#source.slice(start, end)
  }
}

/** Those on a thread with that `Tutti.isMain`. A source that cannot be parsed has none. */
export const sideEffectsOf = async (path: string, source: string, isMain = false): Promise<Array<SideEffect>> => {
  const parser = /\.(?:[cm]?ts|[jt]sx)$/.test(path)
    ? Parser.extend((await import("@sveltejs/acorn-typescript")).tsPlugin({ jsx: path.endsWith("x") }))
    : Parser
  for (const sourceType of ["module", "commonjs"] as const) {
    let program: Program
    try {
      program = parser.parse(source, { ecmaVersion: "latest", sourceType, locations: true })
    } catch {
      continue
    }
    return new TopLevel(source, program, isMain).sideEffects()
  }
  return []
}
