/** Adds a library to the workspace: its files, its entry point, and its place in the build. nx finds the rest. */
import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { program } from "commander"

const root = join(import.meta.dirname, "../..")

const read = (file: string): string => readFileSync(join(root, file), "utf8")

const ownFiles = (name: string, specifier: string, uses: ReadonlyArray<string>): Record<string, string> => ({
  [`libs/${name}/project.json`]: JSON.stringify({ name }),
  [`libs/${name}/tsconfig.json`]: JSON.stringify({
    extends: "../../tsconfig.shared.json",
    references: uses.map((library) => ({ path: `../${library}` })),
  }),
  [`libs/${name}/src/index.ts`]: `/** \`${specifier}\`: say here what this library is for. */

    export const name: string = "${name}"`,
  [`libs/${name}/test/index.test.ts`]: `import { expect, test } from "vitest"
    import { name } from "${specifier}"

    test("the library can be imported by its name", () => expect(name).toBe("${name}"))`,
})

const manifestWith = (name: string, isPublic: boolean): string => {
  const manifest = JSON.parse(read("package.json"))
  const entry = {
    "tutti-source": `./libs/${name}/src/index.ts`,
    types: `./libs/${name}/dist/index.d.ts`,
    "tutti-modules": `./libs/${name}/dist/index.js`,
    default: `./dist/${name}.js`,
  }
  const entries: Array<{ default?: string }> = Object.values({ ...manifest.exports, ...manifest.imports })
  if (entries.some((other) => other.default === entry.default))
    program.error(`Another entry point of package.json is built as ${entry.default}. Choose another name.`)
  if (isPublic) manifest.exports[`./${name}`] = entry
  else manifest.imports[`#${name}`] = entry
  return JSON.stringify(manifest, null, 2)
}

export const generateLibrary = (name: string, uses: ReadonlyArray<string>, isPublic: boolean): void => {
  if (existsSync(join(root, "libs", name))) program.error(`libs/${name} exists already. Choose another name.`)
  const unknown = uses.find((library) => !existsSync(join(root, "libs", library, "tsconfig.json")))
  if (unknown) program.error(`There is no library "${unknown}". Give --uses the names of folders under libs.`)
  const specifier = isPublic ? `tutti/${name}` : `#${name}`
  const files = {
    ...ownFiles(name, specifier, uses),
    "package.json": manifestWith(name, isPublic),
    // It has a comment, which JSON.parse would refuse.
    "tsconfig.json": read("tsconfig.json").replace(/\s*\]\s*\}\s*$/, `,\n{ "path": "libs/${name}" }\n]\n}`),
  }
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, file)), { recursive: true })
    writeFileSync(join(root, file), text)
    console.log(`Wrote ${file}`)
  }
  execFileSync(join(root, "node_modules/.bin/biome"), ["check", "--write", ...Object.keys(files)], { cwd: root })
  console.log(`Import it as "${specifier}". Test it:  npm test -- libs/${name}`)
}
