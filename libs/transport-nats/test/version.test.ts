import { routeTo } from "tutti/transport-nats"
import { expect } from "vitest"
import { ensureNatsServer, versionOf } from "../../../tools/natsServer.mjs"
import { connect } from "../dist/connection.js"
import { test } from "./rig.ts"

/** CI names the version for each of its runs, so that two runs cannot test one server twice. */
const meant = process.env.NATS_SERVER_VERSION ?? versionOf(ensureNatsServer())

test(`the server that Tutti finds for these tests is ${meant}`, async ({ rig }) => {
  const connection = await connect(routeTo(await rig.server()))
  rig.defer(() => connection.close())
  expect(connection.info?.version).toBe(meant)
})
