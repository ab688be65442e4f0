/** A large value may be read once for each item of a map, so no more than this many of its members are looked at. */
const MAX_MEMBERS = 256

/** Plain objects that have more. Unlike an array's length, their keys take long to count. */
const large = new WeakSet<object>()

/** Nothing for what is no array, `Map` or plain object, or has more than `most` members. */
const membersOf = (container: object, most: number): ReadonlyArray<unknown> | undefined => {
  if (Array.isArray(container)) return container.length <= most ? container : undefined
  if (container instanceof Map) return container.size <= most ? [...container.values()] : undefined
  if (Object.getPrototypeOf(container) !== Object.prototype || large.has(container)) return undefined
  const members = Object.values(container)
  if (members.length > MAX_MEMBERS) large.add(container)
  return members.length <= most ? members : undefined
}

const withMembers = (container: object, members: ReadonlyArray<unknown>): object => {
  if (Array.isArray(container)) return members
  if (container instanceof Map) return new Map(Array.from(container.keys(), (key, at) => [key, members[at]]))
  return Object.fromEntries(Object.keys(container).map((key, at) => [key, members[at]]))
}

/** The value, with what `replace` gives for any object in it. Only what lies on the way to those is copied. */
export const substitute = <A>(value: A, replace: (object: object) => object | undefined): A => {
  let left = MAX_MEMBERS
  const visit = (it: unknown): unknown => {
    if (typeof it !== "object" || it === null) return it
    const members = membersOf(it, left)
    if (!members) return replace(it) ?? it
    left -= members.length
    const visited = members.map(visit)
    return visited.every((member, at) => Object.is(member, members[at])) ? it : withMembers(it, visited)
  }
  return visit(value) as A
}
