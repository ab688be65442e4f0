/** Ways of writing times and sets that schedulers and the kernel have in common. */

/** The seconds in `[[[days-]hours:]minutes:]seconds`, or undefined for anything else, such as `UNLIMITED`. */
export const clockSeconds = (text: string | undefined): number | undefined => {
  const match = /^(?:(\d+)-)?(\d+(?::\d+){0,2})$/.exec(text ?? "")
  if (match === null) return undefined
  return Number(match[1] ?? 0) * 86_400 + match[2]!.split(":").reduce((total, part) => total * 60 + Number(part), 0)
}

/** The numbers in a list such as `0-2,5`. */
export const numbersIn = (list: string): Array<number> =>
  list.split(",").flatMap((range) => {
    const [from, to = from] = range.split("-").map(Number) as [number, number?]
    return Array.from({ length: to - from + 1 }, (_, offset) => from + offset)
  })
