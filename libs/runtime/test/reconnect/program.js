/** The service. Its options are its argument. */
import { Effect } from "effect"
import { Tutti } from "tutti"
import "./service.js"

Tutti.runMain(
  Effect.andThen(
    Effect.sync(() => console.log("ready")),
    Effect.never,
  ),
  JSON.parse(process.argv[2]),
)
