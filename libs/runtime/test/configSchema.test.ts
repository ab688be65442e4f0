import { expect, test } from "vitest"
import { configJsonSchema } from "../dist/config/jsonSchema.js"

test("the shipped JSON Schema is current (`npm run schema` rewrites it)", async () => {
  await expect(`${JSON.stringify(await configJsonSchema(), null, 2)}\n`).toMatchFileSnapshot(
    "../../../tutti.schema.json",
  )
})
