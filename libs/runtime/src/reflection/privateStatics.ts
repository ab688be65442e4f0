/** No other code can read a private static field, so a copy of its class can only evaluate its initializer again. */
import type { ClassExpression } from "acorn"
import { childrenOf, isWrittenTo, type Syntax } from "./syntax.ts"

/** Such an initializer gives the same value each time, and nothing can change that value in place. */
const isFixed = (node: Syntax): boolean => {
  if (node.type === "TemplateLiteral") return node.expressions.length === 0
  if (node.type === "UnaryExpression" || node.type === "BinaryExpression") return childrenOf(node).every(isFixed)
  // tsx wraps a function in a call that names it.
  if (node.type === "CallExpression")
    return node.callee.type === "Identifier" && node.callee.name === "__name" && node.arguments.every(isFixed)
  return node.type === "Literal" || node.type.endsWith("FunctionExpression")
}

const assignsTo = (field: string, node: Syntax, parent: Syntax, grandparent?: Syntax): boolean => {
  const isField =
    node.type === "MemberExpression" && node.property.type === "PrivateIdentifier" && node.property.name === field
  if (isField && isWrittenTo(node, parent, grandparent)) return true
  return childrenOf(node).some((child) => assignsTo(field, child, node, parent))
}

/** The first private static field that may by now hold something else than it would in a copy. */
export const privateStateOf = (type: ClassExpression): string | undefined => {
  for (const member of type.body.body) {
    if (member.type !== "PropertyDefinition" || !member.static || member.key.type !== "PrivateIdentifier") continue
    const { name } = member.key
    if ((member.value && !isFixed(member.value)) || assignsTo(name, type.body, type)) return `#${name}`
  }
  return undefined
}
