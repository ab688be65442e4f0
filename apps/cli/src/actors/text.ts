/** What `tutti actors` prints for people. */
import { inspect } from "node:util"
import type { ActorView, JobView, MessageView } from "#admin"
import { columns, printable } from "../columns.ts"

/** A value in a table is cut to this, and `show` and `--json` have all of it. */
const VALUE_CHARACTERS = 60

export type Owner = Pick<ActorView, "actor" | "kind" | "key" | "digest">

/** An actor with its messages counted. */
export type Overview = Owner &
  Pick<ActorView, "state"> & { readonly waiting: number; readonly outgoing: number; readonly dead: number }

const brief = (value: unknown): string => {
  const text = inspect(value, { breakLength: Infinity, compact: true, maxStringLength: VALUE_CHARACTERS })
  return text.length > VALUE_CHARACTERS ? `${text.slice(0, VALUE_CHARACTERS - 1)}…` : text
}

const whole = (value: unknown): Array<string> =>
  inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null }).split("\n").map(printable)

const errorText = (error: Error | undefined): string => (error ? `${error.name}: ${error.message.split("\n")[0]}` : "")

const timeText = ({ at, cron }: Partial<MessageView>): string =>
  `${at?.toISOString() ?? ""}${cron ? ` (${cron.expression} ${cron.timeZone})` : ""}`

const ownerCells = ({ actor, key, digest }: Owner): Array<string> => [actor ?? "(unnamed)", key ?? digest!]

const table = (heads: string, rows: ReadonlyArray<ReadonlyArray<string>>, ifNone: string): Array<string> =>
  rows.length > 0 ? columns([heads.split(" "), ...rows]) : [ifNone]

export const actorsTable = (actors: ReadonlyArray<Overview>): Array<string> =>
  table(
    "ACTOR KEY KIND WAITING OUTGOING DEAD STATE",
    actors.map((it) => [
      ...ownerCells(it),
      ...[it.kind ?? "", it.waiting, it.outgoing, it.dead].map(String),
      it.state ? brief(it.state.value) : "",
    ]),
    "No actor is stored.",
  )

export const waitingTable = (messages: ReadonlyArray<Owner & MessageView>): Array<string> =>
  table(
    "ACTOR KEY ID HANDLER TO DUE INPUT ERROR",
    messages.map((it) => [
      ...ownerCells(it),
      it.id,
      it.handler,
      it.to ? `${it.to.actor} ${it.to.key}` : "",
      timeText(it),
      brief(it.input),
      errorText(it.error),
    ]),
    "No message waits.",
  )

export const deadTable = (messages: ReadonlyArray<Owner & MessageView>): Array<string> =>
  table(
    "ACTOR KEY ID HANDLER TRIES FAILED INPUT ERROR",
    messages.map((it) => [
      ...ownerCells(it),
      it.id,
      it.handler,
      String(it.attempts),
      timeText({ at: it.failedAt }),
      brief(it.input),
      errorText(it.error),
    ]),
    "There is no dead letter.",
  )

export const jobsTable = (jobs: ReadonlyArray<JobView>): Array<string> =>
  table(
    "TASK ID STATUS DUE INPUT OUTCOME",
    jobs.map((it) => [
      it.task,
      it.id,
      it.isDead ? "dead letter" : it.status,
      timeText(it),
      "input" in it ? brief(it.input) : "",
      it.status === "done" ? brief(it.result) : errorText(it.error),
    ]),
    "No job is stored.",
  )

const section = (title: string, lines: ReadonlyArray<string>): Array<string> =>
  lines.length > 0 ? [printable(title), ...lines.map((line) => `  ${line}`)] : []

/** Each field that says something, in full. */
const fieldsOf = (view: object): Array<string> =>
  whole(Object.fromEntries(Object.entries(view).filter(([, value]) => value !== undefined)))

export const actorDetails = ({ actor, key, kind, state, waiting, outgoing, dead, remembered }: ActorView) =>
  section(`${actor} ${key} (${kind})`, [
    ...(state ? section(`State, version ${state.version}:`, whole(state.value)) : ["It has no state."]),
    ...section("Waiting:", waiting.flatMap(fieldsOf)),
    ...section("Outgoing:", outgoing.flatMap(fieldsOf)),
    ...section("Dead letters:", dead.flatMap(fieldsOf)),
    `Remembered ids: ${remembered}`,
  ])

export const jobDetails = ({ task, id, ...job }: JobView): Array<string> => section(`${task} ${id}`, fieldsOf(job))
