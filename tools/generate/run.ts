/** `npm run generate -- KIND NAME`: writes a new plugin or library that works, and its test. */
import { InvalidArgumentError, program } from "commander"
import { generateLibrary } from "./library.ts"
import { generatePlugin } from "./plugin.ts"

const checkName = (name: string): string => {
  if (/^[a-z][a-z0-9-]*$/.test(name)) return name
  throw new InvalidArgumentError("Use small letters, digits and hyphens.")
}

program.name("npm run generate --").description("Writes a new plugin or library that works, and its test.")

for (const kind of ["manager", "transport"])
  program
    .command(kind)
    .description(`Writes a ${kind}, for any program to use.`)
    .argument("<name>", "the name of its file", checkName)
    .argument("[directory]", "a folder from which tutti can be imported", ".")
    .action((name, directory) => generatePlugin(kind, name, directory))

program
  .command("library")
  .description("Adds a library to this workspace.")
  .argument("<name>", "its folder under libs", checkName)
  .option("--uses <libraries...>", "the libraries that it may import", ["core"])
  .option("--public", "export it as tutti/NAME, where it would otherwise be #NAME and for Tutti alone")
  .action((name, options) => generateLibrary(name, options.uses, options.public === true))

program.parse()
