import { join } from "node:path"
import { expect, test } from "vitest"
import { Demo, folderWith } from "./demo.ts"

const tableOf = (content: string, ...args: Array<string>) =>
  new Demo(["table", join(folderWith({ "my sales.csv": content }), "my sales.csv"), ...args]).ended()

test("a file as a spreadsheet saved it is summarized", async () => {
  const content = "\ufeffSales;\r\n\r\nCity;Price\r\nOslo;1,5\r\nLima;NA\r\nOslo;3\r\nLIMA;1\r\n"
  const { code, stdout, stderr } = await tableOf(content, "--group", "city", "--mean", "price")
  expect(code).toBe(0)
  expect(stderr).toBe("Note: Lima and LIMA are spelled differently, so they are two groups.\n")
  expect(stdout).toContain("DTable: 4 rows in 1 partition\n  City   text\n  Price  number\n")
  expect(stdout).toContain("City  rows  mean of Price\nOslo     2           2.25\nLima     1           null\n")
})

test("an ambiguous file names the line and the option, which then decides it", async () => {
  const content = "city;price\nOslo;1,234\n"
  const [refused, decided] = await Promise.all([
    tableOf(content, "--mean", "price"),
    tableOf(content, "--mean", "price", "--decimal", ",", "--json"),
  ])
  expect(refused).toMatchObject({ code: 2, stdout: "", stderr: expect.stringMatching(/csv, line 2: .*`decimal`/) })
  expect(JSON.parse(decided.stdout)).toEqual([{ key: "all", rows: 1, mean: 1.234 }])
})
