import { fileSetting } from "./Options.ts"
import { managers, stores, transports } from "./plugins.ts"

type Schema = Readonly<Record<string, unknown>>

const propertiesOf = (schema: Schema) => schema.properties as Record<string, Schema>

/** The JSON Schema of tutti.config.json, with the settings of every built-in plugin. */
export const configJsonSchema = async (): Promise<Schema> => {
  const { $schema, profile, profiles, ...shared } = propertiesOf(fileSetting.jsonSchema)
  for (const { key, builtIn } of [transports, managers, stores]) {
    const cases: Array<Schema> = []
    for (const [kind, load] of Object.entries(builtIn)) {
      // Another layer may give a required setting.
      const { required: _, ...settings } = (await load()).settings.jsonSchema
      const properties = { kind: { const: kind }, ...propertiesOf(settings) }
      const isOtherKind = { not: { type: "object", properties: { kind: { const: kind } } } }
      cases.push({ anyOf: [isOtherKind, { ...settings, properties }] })
    }
    shared[key] = { ...shared[key], examples: Object.keys(builtIn), ...(cases.length > 0 && { allOf: cases }) }
  }
  const references = Object.fromEntries(Object.keys(shared).map((key) => [key, { $ref: `#/definitions/${key}` }]))
  const withProperties = (properties: Schema) => ({ ...fileSetting.jsonSchema, properties })
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "tutti.config.json",
    allowComments: true,
    allowTrailingCommas: true,
    ...withProperties({
      $schema,
      ...references,
      profile,
      profiles: { ...profiles, additionalProperties: withProperties(references) },
    }),
    definitions: shared,
  }
}
