import type { Parallel } from "tutti"

/** What the service adds to a program's map, to make a job of it. */
export type MapSettings = Pick<Parallel.MapOptions<unknown, unknown>, "checkpoint" | "progress" | "retries">
