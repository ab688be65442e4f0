/** A worker has a copy of what a function captured, so a write to that would be lost. These make it throw instead. */

const MUTATORS: ReadonlyArray<readonly [type: abstract new () => object, methods: RegExp]> = [
  [Map, /^(?:set|delete|clear|getOrInsert\w*)$/],
  [Set, /^(?:add|delete|clear)$/],
  [Date, /^set/],
]

const refusers = MUTATORS.map(([type, methods]) => {
  const names = Object.getOwnPropertyNames(type.prototype).filter((name) => methods.test(name))
  const refuser = (name: string) => () => {
    throw new TypeError(`Cannot call ${name} on a read only ${type.name}`)
  }
  return [type, Object.fromEntries(names.map((name) => [name, { value: refuser(name) }]))] as const
})

/** Binary data cannot be frozen, and a regular expression writes to itself as it matches. */
export const guard = (value: object): void => {
  if (ArrayBuffer.isView(value) || value instanceof RegExp || !Object.isExtensible(value)) return
  for (const [type, methods] of refusers) if (value instanceof type) Object.defineProperties(value, methods)
  Object.freeze(value)
}
