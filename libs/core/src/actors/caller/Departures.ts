import type { WorkerId } from "../../base/ids.ts"
import type { Component } from "../../kernel/Feature.ts"
import { serve } from "../../kernel/requests.ts"
import { ACTOR_DEPARTED } from "../../protocol/actors.ts"

/** The retiring workers that have answered every message that they started, and have said that they will start no more. */
export class Departures implements Component {
  readonly workers = new Set<WorkerId>()

  peerLost(peer: WorkerId): void {
    this.workers.delete(peer)
  }
}

export const departed = serve(ACTOR_DEPARTED, (node, _input, answer, from) => {
  node.get(Departures).workers.add(from)
  answer.reply()
})
