/** Writes a new manager or transport that works, and its test. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { program } from "commander"

export const generatePlugin = (kind: string, name: string, directory: string): void => {
  // npm runs a script in the package's root, and says here where the user stood.
  const folder = resolve(process.env.INIT_CWD ?? "", directory)
  const files = Object.entries({ "plugin.ts": `${name}.ts`, "checks.ts": `${name}.test.ts` })
  const taken = files.map(([, file]) => join(folder, file)).find((file) => existsSync(file))
  if (taken) program.error(`${taken} exists already. Choose another name, or remove it.`)
  mkdirSync(folder, { recursive: true })
  for (const [template, file] of files) {
    const text = readFileSync(join(import.meta.dirname, kind, template), "utf8")
    writeFileSync(join(folder, file), text.replaceAll("./plugin.ts", `./${name}.ts`))
    console.log(`Wrote ${join(folder, file)}`)
  }
  console.log(
    `Test it:  npx tsx --test ${name}.test.ts\nUse it:   TUTTI_${kind.toUpperCase()}=./${name}.ts npx tsx app.ts`,
  )
}
