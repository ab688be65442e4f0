import { expect, test } from "vitest"
import { bytesOf, formatBytes } from "../src/base/Size.ts"

test("a size is bytes, or text with a decimal or a binary unit", () => {
  const sizes = [12, "12", "12 B", "8 GB", "8gb", " 512 MiB ", "1.1 KiB", "1.5 TB"]
  expect(sizes.map(bytesOf)).toEqual([12, 12, 12, 8e9, 8e9, 2 ** 29, 1126, 1.5e12])
})

test("anything else is no size", () => {
  const others = [-1, Number.NaN, Infinity, "", "GB", "8G", "-1 GB", "8 GBs", "1,5 GB", "99 PB", null, {}]
  expect(others.map(bytesOf)).toEqual(others.map(() => undefined))
})

test("a size is shown with three digits", () => {
  expect([0, 999, 1000, 999_999, 2 ** 30].map(formatBytes)).toEqual(["0 B", "999 B", "1 kB", "1 MB", "1.07 GB"])
})
