/** Prints the failures in a JSON report of vitest's, each with the start of its message. */
import { readFileSync } from "node:fs"
import { relative } from "node:path"

const MESSAGE_LINES = 6

/**
 * @typedef {{ status: string, fullName: string, failureMessages: Array<string> }} Test
 * @type {{ testResults: Array<{ name: string, message: string, assertionResults: Array<Test> }> }}
 */
const report = JSON.parse(readFileSync(/** @type {string} */ (process.argv[2]), "utf8"))

/** @type {(file: string, what: string, message: string) => void} */
const print = (file, what, message) =>
  console.log(`FAILED: ${relative(".", file)}: ${what}\n${message.split("\n", MESSAGE_LINES).join("\n")}`)

for (const { name, message, assertionResults } of report.testResults) {
  if (message) print(name, "the file itself", message)
  for (const { status, fullName, failureMessages } of assertionResults)
    if (status === "failed") print(name, fullName, failureMessages.join("\n"))
}
