/** Names for what one activity can wait for and another can block. Both make them, on different nodes. */
import type { HandleId, WorkerId } from "../base/ids.ts"

export const answerTo = (from: WorkerId, to: WorkerId, request: number): string => `answer ${from} ${to} ${request}`

/** Room in a mailbox, for a tell. */
export const roomFor = (from: WorkerId, to: WorkerId, request: number): string => `room ${from} ${to} ${request}`

export const endOfFuture = (owner: WorkerId, id: number): string => `future ${owner} ${id}`

/** The ids of the futures among those names, each with its owner. */
export const futuresAmong = (resources: ReadonlyArray<string>): Array<readonly [owner: WorkerId, id: number]> =>
  resources.flatMap((resource) => {
    const [kind, owner, id] = resource.split(" ")
    return kind === "future" ? [[Number(owner), Number(id)] as const] : []
  })

export const startOfActor = (owner: WorkerId, id: number): string => `start ${owner} ${id}`

export const turnToSet = (from: WorkerId, owner: WorkerId, id: HandleId): string =>
  `set ${from} ${owner} ${JSON.stringify(id)}`
