/** A definition that a test imports only after messages for it have been sent. */
import { Actor } from "tutti"
import { diary } from "./durableActors.ts"

export const Late = Actor.make("simulated/late", diary)
