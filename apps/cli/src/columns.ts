/** Text from users must not move the cursor or change the terminal. */
export const printable = (text: string): string => text.replace(/[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu, " ")

/** Lays rows out in columns. A cell wider than `widest` is cut, unless it is the last of its row. */
export const columns = (rows: ReadonlyArray<ReadonlyArray<string>>, widest = Infinity): Array<string> => {
  const widths = (rows[0] ?? []).map((_, at) =>
    Math.min(
      widest,
      rows.reduce((most, row) => Math.max(most, row[at]!.length), 0),
    ),
  )
  const fit = (cell: string, width: number) =>
    cell.length > width ? `${cell.slice(0, width - 1)}…` : cell.padEnd(width)
  return rows.map((row) =>
    printable(row.map((cell, at) => (at === row.length - 1 ? cell : fit(cell, widths[at]!))).join("  ")).trimEnd(),
  )
}
