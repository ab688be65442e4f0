/** What the service must not lose, as durable actors. Each handler is safe to repeat. */
import * as Effect from "effect/Effect"
import { Actor } from "tutti"
import type { JobRequest } from "./requests.ts"

export type Outcome =
  | { readonly status: "done"; readonly result: unknown }
  | { readonly status: "failed"; readonly error: string }
  | { readonly status: "cancelled" }

export interface JobRecord {
  readonly request: JobRequest
  readonly outcome?: Outcome
}

/** One for each job, by its id. */
export const Job = Actor.make("job", (_id: string) =>
  Effect.map(Actor.state<JobRecord | null>(null), (record) => ({
    read: () => record.get(),
    create: (request: JobRequest) => record.update((known) => known ?? { request }),
    /** Only the first outcome counts. */
    end: (outcome: Outcome) => record.update((known) => known && { outcome, ...known }),
  })),
)

const Backlog = Actor.make("backlog", (_: string) =>
  Effect.map(Actor.state<ReadonlyArray<string>>([]), (ids) => ({
    read: () => ids.get(),
    /** False if that many are there already. */
    add: ({ id, most }: { id: string; most: number }) =>
      Effect.map(
        ids.update((all) => (all.includes(id) || all.length >= most ? all : [...all, id])),
        (all) => all.includes(id),
      ),
    remove: (id: string) => ids.update((all) => all.filter((other) => other !== id)),
  })),
)

/** The ids of the jobs that have not ended, oldest first. */
export const backlog = Actor.entity(Backlog, "all")
