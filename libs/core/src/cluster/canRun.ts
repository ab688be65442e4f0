/** Which worker can run which work. */

import { CONTROLLER } from "../base/ids.ts"
import type { Member } from "../protocol/membership.ts"
import { definitionOf } from "./definitions.ts"

export const JAVASCRIPT = "javascript"

/** `needs` is a name that the worker must offer, unless it can import a definition that this node has. */
export const canRun = (member: Member, needs: string | undefined): boolean => {
  if (needs !== undefined && (member.id === CONTROLLER || member.offers.includes(needs))) return true
  return member.language === JAVASCRIPT && isJavaScript(needs)
}

/** Whether any JavaScript worker can run it, with no offer. */
export const isJavaScript = (needs: string | undefined): boolean =>
  needs === undefined || (definitionOf("task", needs) ?? definitionOf("actor", needs)) !== undefined
