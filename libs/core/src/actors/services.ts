import type { Service } from "../node/procedure.ts"
import { departed } from "./departures.ts"
import { hostingServices } from "./hosting/services.ts"
import { keepingServices } from "./keeping/services.ts"

export const actorServices: ReadonlyArray<Service> = [...hostingServices, ...keepingServices, departed]
