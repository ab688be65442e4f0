/** Writes a new plugin that works, and its test: `npm run generate -- manager|transport NAME [DIR]`. */
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { Argument, program } from "commander"

const generate = (kind: string, name: string, directory: string): void => {
  if (!/^[a-z][a-z0-9-]*$/.test(name))
    program.error(`"${name}" will not do as a name. Use small letters, digits and hyphens.`)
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

program
  .name("npm run generate --")
  .description("Writes a new plugin that works, and its test.")
  .addArgument(new Argument("<kind>").choices(["manager", "transport"]))
  .argument("<name>", "the name of its file")
  .argument("[directory]", "a folder from which tutti can be imported", ".")
  .action(generate)
  .parse()
