import { Setting } from "tutti/plugin"

export const DEFAULT_SCHEMA = "tutti"

/** One each for a node's claims, writes, reads and side records. */
export const DEFAULT_CONNECTIONS = 4

/** Postgres cuts a longer name short, so two schemas would become one. */
const MAX_NAME_BYTES = 63

/** An `@` after the host means that a password holds a bare `/`, `?` or `#`, and would be read as a host or a path. */
const URL_SHAPE = /^postgres(ql)?:\/\/[^/?#]*([/?][^@#]*)?$/

/** Text that must pass a test. The message does not quote it. */
const textThat = (isSound: (text: string) => boolean, expected: string): Setting.Setting<string> => ({
  ...Setting.string,
  expected,
  problem: (value, path) => (typeof value === "string" && isSound(value) ? undefined : `${path} must be ${expected}.`),
})

const url = textThat(
  (text) => URL_SHAPE.test(text) && URL.canParse(text.replace("@/", "@host/")),
  "a URL such as postgres://USER:PASSWORD@HOST:5432/DATABASE, with any / ? # or @ in its parts percent-encoded",
)

const schema = textThat(
  (text) => /^[^\0\p{Surrogate}]+$/u.test(text) && Buffer.byteLength(text) <= MAX_NAME_BYTES,
  `a name of 1 to ${MAX_NAME_BYTES} bytes`,
)

export const settings = Setting.object(
  {
    url: Setting.describe("The database, as postgres://USER:PASSWORD@HOST:5432/DATABASE. Every host dials it.", url),
    schema: Setting.describe(`The schema that holds the tables. Default: ${DEFAULT_SCHEMA}.`, schema),
    connections: Setting.describe(
      `The most connections that each node opens. Default: ${DEFAULT_CONNECTIONS}.`,
      Setting.integer(1),
    ),
  },
  ["url"],
)

export type PostgresSettings = Setting.Type<typeof settings>
