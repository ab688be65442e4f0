/** A user's app outside the checkout, with Tutti installed as a user would install it. */
import { execFile } from "node:child_process"
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { basename, join } from "node:path"
import { pathToFileURL } from "node:url"
import { promisify } from "node:util"

const root = join(import.meta.dirname, "../../..")

/** Installing from git also installs the development tools and builds, which takes a minute or two. */
export const INSTALL_TIMEOUT_MILLIS = 400_000

/** A scratch folder, with spaces in its name. */
export class Folder {
  readonly path = mkdtempSync(join(tmpdir(), "tutti app with spaces "))

  /** Runs a command here, and rejects unless it exits with 0. It sees nothing of the test run that started it. */
  run(argv: ReadonlyArray<string>, env: Record<string, string> = {}): Promise<{ stdout: string; stderr: string }> {
    const ofTheRun = /^(npm_(package|lifecycle|config_local_prefix|config_loglevel)|INIT_CWD|VITEST|NODE_ENV|TUTTI_)/
    const inherited = Object.entries(process.env).filter(([name]) => !ofTheRun.test(name))
    return promisify(execFile)(argv[0]!, argv.slice(1), {
      cwd: this.path,
      env: { ...Object.fromEntries(inherited), ...env },
      timeout: INSTALL_TIMEOUT_MILLIS,
    })
  }

  remove(): void {
    rmSync(this.path, { recursive: true, force: true })
  }
}

/** A repository of the working tree as it is now, with nothing installed or built. */
export const freshClone = async (): Promise<Folder> => {
  const clone = new Folder()
  const ignored = [".git", ...readFileSync(join(root, ".gitignore"), "utf8").split("\n")]
  cpSync(root, clone.path, { recursive: true, filter: (path) => !ignored.includes(basename(path)) })
  await clone.run(["git", "init", "--quiet"])
  await clone.run(["git", "add", "--all"])
  await clone.run([
    "git",
    "-c",
    "user.name=test",
    "-c",
    "user.email=test@example.com",
    "commit",
    "--quiet",
    "-m",
    "Test",
  ])
  return clone
}

/**
 * An app that has Tutti, Effect and the `packages` at the project's versions, and the files of ./app.
 * The caller removes it.
 */
export const installApp = async (
  from: "tarball" | "git" = "tarball",
  packages: ReadonlyArray<string> = [],
): Promise<Folder> => {
  const app = new Folder()
  const clone = from === "git" ? await freshClone() : undefined
  try {
    cpSync(join(import.meta.dirname, "app"), app.path, { recursive: true })
    writeFileSync(join(app.path, "package.json"), JSON.stringify({ name: "app", private: true, type: "module" }))
    const tutti = clone
      ? `git+${pathToFileURL(clone.path)}`
      : `./${(await app.run(["npm", "pack", root, "--silent", "--ignore-scripts"])).stdout.trim()}`
    const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
    const others = ["effect", ...packages].map((name) => `${name}@${dependencies[name] ?? devDependencies[name]}`)
    await app.run(["npm", "install", "--prefer-offline", "--no-audit", "--no-fund", tutti, ...others])
    return app
  } catch (error) {
    app.remove()
    throw error
  } finally {
    clone?.remove()
  }
}
