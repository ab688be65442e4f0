import type { FrameBatch, Port, WorkerId } from "tutti/plugin"
import { Custodian, SharedDraft } from "#host"
import type { LinkNetwork, Place } from "./LinkNetwork.ts"

/** Gives a node its custodian, and adds what relies on that to the host's way: drafts, and links if there are any. */
export const withCustody = (
  place: Place,
  hostsWay: Port,
  forward: (to: WorkerId, batch: FrameBatch) => void,
  links: LinkNetwork | undefined,
): { readonly port: Port; readonly custodian: Custodian } => {
  const { parent } = place
  const custodian = new Custodian({ forward, after: (millis, run) => parent.after(millis, run) })
  const entrust = (page: SharedArrayBuffer) => parent.enter(() => custodian.watch(page))
  const port: Port = { ...hostsWay, draftFor: (to) => new SharedDraft(to, entrust) }
  return { port: links?.attach(place, port, entrust) ?? port, custodian }
}
