import type { Node } from "../../kernel/Node.ts"
import type { Location } from "../../protocol/actors.ts"
import type { Pending } from "../../rpc/RpcSession.ts"

/** Past this many, a node forgets where actors are, and asks again. */
const MAX_CACHED_LOCATIONS = 65_536

/** An actor or an entity, as a reference knows it. */
export interface Recipient {
  /** The same for every reference to it. */
  readonly key: string
  readonly label: string
  /** Whether the reference means the same to any node, even of a cluster that has restarted. */
  readonly isEntity: boolean
  /** Where it is, if that node owns it. A reference carries no location, since a stale one could lead to a worker that computes. */
  ownLocation(node: Node): Location | undefined
  /** The same for all entities of one shard, which share a location. */
  locationKey(): string
  locate(node: Node, stale: Location | undefined, answer: Pending<Location>): void
}

/** Where a node last heard that actors are. */
export class Locations {
  readonly #node: Node
  readonly #known = new Map<string, Location>()
  /** Look-ups under way, which the entities of one shard share. */
  readonly #lookUps = new Map<string, Array<Pending<Location>>>()

  constructor(node: Node) {
    this.#node = node
  }

  known(recipient: Recipient): Location | undefined {
    return this.#known.get(recipient.locationKey())
  }

  lookUp(recipient: Recipient, stale: Location | undefined, answer: Pending<Location>): void {
    const key = recipient.locationKey()
    const underway = this.#lookUps.get(key)
    if (underway) return void underway.push(answer)
    const seekers = [answer]
    this.#lookUps.set(key, seekers)
    this.#known.delete(key)
    recipient.locate(this.#node, stale, {
      reply: (location) => {
        this.#lookUps.delete(key)
        if (this.#known.size >= MAX_CACHED_LOCATIONS) this.#known.clear()
        this.#known.set(key, location)
        for (const seeker of seekers) seeker.reply(location)
      },
      // Later, since a sender may try again at once, and an owner on this node answers at once.
      fail: (error) =>
        this.#node.platform.defer(() => {
          this.#lookUps.delete(key)
          for (const seeker of seekers) seeker.fail(error)
        }),
    })
  }
}
