/**
 * A deliberate bug, which shows that a series can fail: `node --import` this. A bucket gets a history of one value for
 * each key on every server, so one before 2.10 that is killed may keep a key's old value and drop the latest.
 */
import { register } from "node:module"

/** @type {import("../../search/breakages.mjs").Breakage} */
const data = {
  file: "libs/transport-nats/dist/jetstream/policy.js",
  sound: /(?<=isBefore210 = ).*/,
  broken: "() => false",
}

register("../../search/breakages.mjs", import.meta.url, { data })
