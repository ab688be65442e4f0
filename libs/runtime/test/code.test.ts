import { mkdirSync, writeFileSync } from "node:fs"
import { join, win32 } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import { expect } from "vitest"
import { fileNamed } from "../../core/dist/base/site.js"
import { test } from "../../transport-nats/test/rig.ts"
import { FileCode } from "../dist/code.js"
import { isSameFile, underRoot } from "../dist/locate.js"

test("under a worker's root, a file of the program does not stand in for that of a package", ({ rig }) => {
  const entry = join(rig.directory, "dist/data.js")
  mkdirSync(join(rig.directory, "dist"))
  writeFileSync(entry, "")
  const code = new FileCode({ isWorker: true, entry, root: rig.directory })
  expect(code.isEntry("/elsewhere/app/dist/data.js")).toBe(true)
  expect(code.isEntry("/elsewhere/app/node_modules/tutti/dist/data.js")).toBe(false)
})

const ON_WINDOWS = [String.raw`C:\Users\Ann Lee\100%\app\dist\tasks.js`, String.raw`\\server\share\app\dist\tasks.js`]

test.for(ON_WINDOWS)("a stack's name for %s is the one that Node gives the file on Windows", (path) => {
  const url = pathToFileURL(path, { windows: true })
  expect(fileNamed(`${url}?tsx`)).toBe(fileURLToPath(url, { windows: true }))
  expect(fileNamed(path)).toBe(path)
  expect(fileNamed(new URL("[eval1]", url).href)).toBeUndefined()
})

test.for(ON_WINDOWS)("a worker finds its own copy of a controller's %s", async (path, { rig }) => {
  mkdirSync(join(rig.directory, "dist"))
  const entry = rig.file("", "dist/tasks.js")
  const code = new FileCode({ isWorker: true, entry, root: rig.directory })
  expect(code.isEntry(path)).toBe(true)
  await expect(code.import(path)).resolves.toBeDefined()
})

test.for([String.raw`D:\work`, String.raw`\\files\work`])("a worker on Windows finds modules under %s", (root) => {
  const copy = win32.join(root, "dist", "tasks.js")
  const disk = { path: win32, exists: (file: string) => file === copy }
  for (const path of [...ON_WINDOWS, "/home/ann/app/dist/tasks.js"]) expect(underRoot(root, path, disk)).toBe(copy)
  expect(isSameFile(copy.toLowerCase().replaceAll("\\", "/"), copy, disk)).toBe(true)
  expect(isSameFile(ON_WINDOWS[0], copy, disk)).toBe(false)
})
