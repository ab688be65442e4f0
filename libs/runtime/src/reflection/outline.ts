/** What the text of one function says: which outer variables it uses, and how to make it again elsewhere. */
import type { Reference } from "eslint-scope"
import { type Import, promisedImport, requiredImport } from "./imports.ts"
import { privateStateOf } from "./privateStatics.ts"
import { childrenOf, isWrittenTo, keyOf, parse, type Syntax } from "./syntax.ts"

export interface Outline {
  /** An expression that makes the function. */
  readonly source: string
  readonly isClass: boolean
  readonly hasPrivateMembers: boolean
  /** Whether it is a class whose parent is the result of a call. */
  readonly computesParent: boolean
  /** The first use of a `this`, `super` or the like that belongs to the code around it. */
  readonly context: string | undefined
  /** Its name, if it uses that, and so may read the properties that it was given. */
  readonly ownName: string | undefined
  /** A private static field whose value a copy of the class might not have. */
  readonly privateState: string | undefined
  readonly uses: ReadonlyArray<Use>
  readonly standIns: ReadonlyArray<StandIn>
  /** The same function, but it takes these variables from their modules' exports at each use. */
  withLiveImports(imports: ReadonlyMap<string, Import>): Outline
}

/** An outer variable. */
export interface Use {
  readonly name: string
  isAssigned: boolean
  isEager: boolean
  isOnlyIndexed: boolean
}

/** A variable that `source` has in place of an expression which would mean something else on a worker. */
export interface StandIn {
  readonly name: string
  readonly replaces: "parent" | "import.meta" | Import
  readonly isEager: boolean
}

/** tsx, and esbuild with `keepNames`, wrap inner functions in a call to this. Every worker supplies it. */
const KEEP_NAME = "__name"

const VITE_IMPORT_META = "__vite_ssr_import_meta__"

const READING_METHODS = /^(?:at|concat|includes|indexOf|join|lastIndexOf|slice|toReversed|toSorted)$/

/** These give their callback the array itself, as its third argument or later. */
const VISITING_METHODS = /^(?:every|filter|find|findIndex|flatMap|forEach|map|reduce|some)$/

const isReadingCall = (method: string, [callback]: ReadonlyArray<Syntax>): boolean =>
  READING_METHODS.test(method) ||
  (VISITING_METHODS.test(method) &&
    callback?.type === "ArrowFunctionExpression" &&
    callback.params.length <= 2 &&
    callback.params.every(({ type }) => type !== "RestElement"))

interface Subject {
  readonly text: string
  readonly root: Syntax
  readonly free: ReadonlyArray<Reference>
  readonly keepsParent: boolean
  readonly liveImports?: ReadonlyMap<string, Import>
}

/** One pass over a function's syntax. */
class Survey implements Outline {
  readonly source: string
  readonly isClass: boolean
  readonly privateState: string | undefined
  readonly standIns: Array<StandIn> = []
  hasPrivateMembers = false
  computesParent = false
  ownName: string | undefined
  context: string | undefined
  readonly #uses = new Map<string, Use>()
  readonly #root: Syntax
  readonly #free: ReadonlyMap<unknown, Reference>
  readonly #subject: Subject
  readonly #edits: Array<readonly [node: Syntax, text: string]> = []
  /** From the root down to the parent of the node in hand. */
  readonly #ancestors: Array<Syntax> = []

  constructor(subject: Subject) {
    const { text, root, free } = subject
    this.privateState = root.type === "ClassExpression" ? privateStateOf(root) : undefined
    this.isClass = root.type === "ClassExpression"
    this.#root = root
    this.#free = new Map(free.map((reference) => [reference.identifier, reference]))
    this.#subject = subject
    this.#visit(root)
    let [source, at] = ["", root.start]
    for (const [{ start, end }, replacement] of this.#edits.sort(([a], [b]) => a.start - b.start)) {
      source += text.slice(at, start) + replacement
      at = end
    }
    this.source = source + text.slice(at, root.end)
  }

  get uses(): Array<Use> {
    return [...this.#uses.values()]
  }

  withLiveImports(liveImports: ReadonlyMap<string, Import>): Outline {
    return new Survey({ ...this.#subject, liveImports })
  }

  #visit(node: Syntax): void {
    if (this.#replace(node)) return
    const reference = this.#free.get(node)
    if (reference) this.#use(node, reference)
    else this.#noteContext(node)
    this.#noteOwnName(node)
    this.#ancestors.push(node)
    for (const child of childrenOf(node)) this.#visit(child)
    this.#ancestors.pop()
  }

  /** Whether the node was replaced, and so is not looked into. */
  #replace(node: Syntax): boolean {
    const root = this.#root
    if (root.type === "ClassExpression" && node === root.superClass && node.type !== "Literal") {
      this.computesParent = node.type === "CallExpression"
      return !this.#subject.keepsParent && this.#standIn(node, "parent")
    }
    if (root.type === "ClassExpression" && this.#ancestors.at(-1) === root.body) return this.#replaceMember(node)
    const isFree = this.#free.has(node.type === "CallExpression" ? node.callee : node)
    if (node.type === "Identifier" && isFree && this.#replaceLiveImport(node, node.name)) return true
    const required = isFree && requiredImport(node)
    if (required) return this.#standIn(node, required)
    const promised = promisedImport(node)
    if (promised && (isFree || promised.specifier.startsWith(".")))
      return this.#standIn(node, promised, (name) => `Promise.resolve(${name})`)
    const isMeta =
      node.type === "MetaProperty" ? node.meta.name === "import" : isFree && keyOf(node, false) === VITE_IMPORT_META
    return isMeta && this.#standIn(node, "import.meta")
  }

  #replaceLiveImport(node: Syntax, variable: string): boolean {
    const found = this.#subject.liveImports?.get(variable)
    if (!found) return false
    const parent = this.#ancestors.at(-1)
    const key = parent?.type === "Property" && parent.shorthand ? `${variable}: ` : ""
    return this.#standIn(node, { ...found, path: [] }, (name) => `${key}${name}[${JSON.stringify(found.path[0])}]`)
  }

  /** A class's static fields travel with the values that they have now, so the code that first set them is left out. */
  #replaceMember(member: Syntax): boolean {
    const isPrivate = "key" in member && member.key.type === "PrivateIdentifier"
    const isStatic = member.type === "StaticBlock" || ("static" in member && member.static)
    if (isPrivate && !isStatic) this.hasPrivateMembers = true
    if (!isStatic || isPrivate || member.type === "MethodDefinition") return false
    this.#edits.push([member, ";"])
    return true
  }

  #standIn(node: Syntax, replaces: StandIn["replaces"], wrap = (name: string) => name): true {
    const name = `__tutti_${node.start}`
    this.standIns.push({ name, replaces, isEager: this.#isEager(node) })
    this.#edits.push([node, ` ${wrap(name)} `])
    return true
  }

  #use(node: Syntax, reference: Reference): void {
    const { name } = reference.identifier
    if (name === KEEP_NAME || name === "undefined") return
    if (name === "arguments") return void (this.context ??= name)
    const use = this.#uses.get(name) ?? { name, isAssigned: false, isEager: false, isOnlyIndexed: true }
    use.isAssigned ||= reference.isWrite()
    use.isEager ||= this.#isEager(node)
    use.isOnlyIndexed &&= this.#isOnlyIndexed(node)
    this.#uses.set(name, use)
  }

  #noteContext(node: Syntax): void {
    const inClass = () => this.#ancestors.some(({ type }) => type === "ClassBody")
    const inFunction = () => inClass() || this.#ancestors.some(({ type }) => type.startsWith("Function"))
    const inMethod = () =>
      inClass() || this.#ancestors.some((it) => it.type === "Property" && (it.method || it.kind !== "init"))
    if (node.type === "ThisExpression" && !inFunction()) this.context ??= "this"
    else if (node.type === "MetaProperty" && !inFunction()) this.context ??= "new.target"
    else if (node.type === "Super" && !inMethod()) this.context ??= "super"
    else if (node.type === "PrivateIdentifier" && !inClass()) this.context ??= `#${node.name}`
  }

  #noteOwnName(node: Syntax): void {
    const id = "id" in this.#root ? this.#root.id : undefined
    if (node.type === "Identifier" && id && id !== node && keyOf(id, false) === node.name) this.ownName = node.name
  }

  /** Whether the node is evaluated with the source. In a class that holds for its parent, computed keys and static fields. */
  #isEager(node: Syntax): boolean {
    if (!this.isClass) return !this.#ancestors.some(({ type }) => type.includes("Function"))
    const [, body, member, part] = [...this.#ancestors, node]
    if (body?.type !== "ClassBody" || !member || !("key" in member)) return true
    return part === member.key || (member.type === "PropertyDefinition" && member.static)
  }

  #isOnlyIndexed(node: Syntax): boolean {
    const [parent, outer, outermost] = this.#ancestors.slice(-3).reverse()
    if (parent?.type === "SpreadElement") return true
    if (parent?.type === "ForOfStatement") return parent.right === node
    if (parent?.type !== "MemberExpression" || parent.object !== node || !outer) return false
    if (outer.type !== "CallExpression" || outer.callee !== parent) return !isWrittenTo(parent, outer, outermost)
    return isReadingCall(keyOf(parent.property, parent.computed) ?? "", outer.arguments)
  }
}

const parseExpression = (text: string) => {
  const parsed = parse(text, false)
  const [statement] = parsed?.program.body ?? []
  if (!parsed || statement?.type !== "ExpressionStatement") return undefined
  // That scope stands for the wrapper of a CommonJS module, and has `arguments`.
  const wrapper = parsed.scopes.globalScope!.childScopes[0]!
  return { root: statement.expression, free: [...wrapper.through, ...wrapper.set.get("arguments")!.references] }
}

/** The text of a method is no expression, so it becomes that of a function. */
const asFunction = (method: string): string | undefined => {
  const text = `({${method}\n})`
  const root = parseExpression(text)?.root
  const property = root?.type === "ObjectExpression" ? root.properties[0] : undefined
  if (property?.type !== "Property" || property.value.type !== "FunctionExpression") return undefined
  const { async, generator, start, end } = property.value
  return `${async ? "async " : ""}function${generator ? "*" : ""} ${text.slice(start, end)}`
}

/** Undefined for a text that cannot be parsed. `keepsParent` has a class compute its parent again, as it is written. */
export const outlineOf = (source: string, keepsParent: boolean): Outline | undefined => {
  const text = `(${source}\n)`
  const parsed = parseExpression(text)
  if (parsed) return new Survey({ ...parsed, text, keepsParent })
  const rewritten = asFunction(source)
  return rewritten && parseExpression(`(${rewritten}\n)`) ? outlineOf(rewritten, false) : undefined
}
