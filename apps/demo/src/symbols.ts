/** The histogram's plain work: finding files, and counting their symbols. Nothing here knows of Tutti. */
import { closeSync, openSync, readdirSync, readSync, statSync } from "node:fs"
import { join } from "node:path"
import { reasonOf } from "./input.ts"

const SYMBOL = /[A-Za-z_$][A-Za-z0-9_$]*/g
const SYMBOL_CHARACTER = /[A-Za-z0-9_$]/

/** Files are read in pieces, so that one of any size fits in memory. A NUL in the first piece marks a binary file. */
const PIECE_BYTES = 2 ** 20

export interface SourceFile {
  readonly path: string
  readonly bytes: number
}

export interface Skipped {
  readonly path: string
  readonly reason: string
  /** Whether it should have been counted, and could not be. */
  readonly failed: boolean
}

export interface Tally {
  files: number
  readonly counts: Map<string, number>
  readonly skipped: Array<Skipped>
}

export const emptyTally = (): Tally => ({ files: 0, counts: new Map(), skipped: [] })

const unreadable = (path: string, error: unknown): Skipped => ({ path, reason: reasonOf(error), failed: true })

/** Like `grep -r`, it follows no link below the top, so a loop of links cannot trap it. It throws if the top is unreadable. */
export const listFiles = (top: string): { files: Array<SourceFile>; skipped: Array<Skipped> } => {
  const files: Array<SourceFile> = []
  const skipped: Array<Skipped> = []
  const visit = (directory: string): void => {
    for (const entry of readdirSync(directory, { withFileTypes: true })) {
      const path = join(directory, entry.name)
      try {
        if (entry.isDirectory()) visit(path)
        else if (entry.isFile()) files.push({ path, bytes: statSync(path).size })
        else skipped.push({ path, reason: entry.isSymbolicLink() ? "a link" : "not a regular file", failed: false })
      } catch (error) {
        skipped.push(unreadable(path, error))
      }
    }
  }
  visit(top)
  return { files, skipped }
}

/** Adds an open file's symbols to the counts, unless it is binary. Symbols are ASCII, so bytes serve as characters. */
const countFile = (descriptor: number, piece: Buffer, counts: Map<string, number>): boolean => {
  let length = readSync(descriptor, piece)
  if (piece.subarray(0, length).includes(0)) return false
  for (let rest = ""; length > 0; ) {
    const text = rest + piece.toString("latin1", 0, length)
    length = readSync(descriptor, piece)
    // A symbol at the end may go on in the next piece.
    let end = text.length
    while (length > 0 && end > 0 && SYMBOL_CHARACTER.test(text[end - 1]!)) end--
    rest = text.slice(end)
    for (const symbol of text.slice(0, end).match(SYMBOL) ?? []) counts.set(symbol, (counts.get(symbol) ?? 0) + 1)
  }
  return true
}

export const countSymbols = (paths: ReadonlyArray<string>): Tally => {
  const tally = emptyTally()
  const piece = Buffer.allocUnsafe(PIECE_BYTES)
  for (const path of paths) {
    let descriptor: number | undefined
    try {
      descriptor = openSync(path, "r")
      if (countFile(descriptor, piece, tally.counts)) tally.files++
      else tally.skipped.push({ path, reason: "a binary file", failed: false })
    } catch (error) {
      tally.skipped.push(unreadable(path, error))
    } finally {
      if (descriptor !== undefined) closeSync(descriptor)
    }
  }
  return tally
}

/** Adds the right tally to the left one, and returns that. */
export const addTally = (left: Tally, right: Tally): Tally => {
  for (const [symbol, count] of right.counts) left.counts.set(symbol, (left.counts.get(symbol) ?? 0) + count)
  for (const skipped of right.skipped) left.skipped.push(skipped)
  left.files += right.files
  return left
}
