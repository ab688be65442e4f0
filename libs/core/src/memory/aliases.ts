/**
 * The codec makes two objects of one that a value reaches twice. A value that comes back from disk must be as it was,
 * since work may change it in place, so such places are noted as it leaves and joined again on its return.
 */

export interface Aliases {
  /** For each later place of an object, by its number among all places: the number of that object. */
  readonly places: ReadonlyMap<number, number>
  /** The buffers that several typed arrays view. */
  readonly buffers: ReadonlyArray<ArrayBuffer>
}

const membersOf = (value: object): ReadonlyArray<unknown> => {
  if (Array.isArray(value)) return value
  if (value instanceof Map) return [...value].flat()
  if (value instanceof Set) return [...value]
  // Nothing else is sure to come back with the same members in the same order.
  return [Object.prototype, null].includes(Object.getPrototypeOf(value)) ? Object.values(value) : []
}

const setMembers = (value: object, members: ReadonlyArray<unknown>): void => {
  if (value instanceof Map || value instanceof Set) value.clear()
  if (value instanceof Map) for (let at = 0; at < members.length; at += 2) value.set(members[at], members[at + 1])
  else if (value instanceof Set) for (const member of members) value.add(member)
  else if (Array.isArray(value)) Object.assign(value, members)
  else Object.keys(value).forEach((key, at) => Reflect.set(value, key, members[at]))
}

const isObject = (value: unknown): value is object => typeof value === "object" && value !== null

/** Both walks go breadth first, and number objects and places in the order in which they meet them. */
export const findAliases = (whole: unknown): Aliases => {
  const objects = new Map<object, number>(isObject(whole) ? [[whole, 0]] : [])
  const places = new Map<number, number>()
  const [viewed, buffers] = [new Set<ArrayBufferLike>(), new Set<ArrayBuffer>()]
  let place = 0
  for (const object of objects.keys()) {
    // Small `Buffer`s share Node's pool, and have nothing to do with each other.
    const buffer = ArrayBuffer.isView(object) && !Buffer.isBuffer(object) ? object.buffer : object
    if (buffer instanceof ArrayBuffer && viewed.size === viewed.add(buffer).size) buffers.add(buffer)
    for (const member of membersOf(object)) {
      if (!isObject(member)) continue
      if (objects.has(member)) places.set(place, objects.get(member)!)
      else objects.set(member, objects.size)
      place++
    }
  }
  return { places, buffers: [...buffers] }
}

/** Changes a decoded copy of the value in place. */
export const joinAliases = (whole: unknown, { places }: Aliases): void => {
  if (places.size === 0) return
  const objects = [whole as object]
  let place = 0
  for (const object of objects) {
    const members = membersOf(object)
    let joined: Array<unknown> | undefined
    members.forEach((member, at) => {
      if (!isObject(member)) return
      const first = places.get(place++)
      if (first === undefined) return void objects.push(member)
      joined ??= [...members]
      joined[at] = objects[first]
    })
    if (joined) setMembers(object, joined)
  }
}
