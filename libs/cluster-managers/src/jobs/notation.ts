/** Ways of writing times and sets that schedulers and the kernel have in common. */

/** The seconds in `[[[days-]hours:]minutes:]seconds`, or undefined for anything else, such as `UNLIMITED`. */
export const clockSeconds = (text: string | undefined): number | undefined => {
  const match = /^(?:(\d+)-)?(\d+(?::\d+){0,2})$/.exec(text ?? "")
  if (match === null) return undefined
  return Number(match[1] ?? 0) * 86_400 + match[2]!.split(":").reduce((total, part) => total * 60 + Number(part), 0)
}

/** More than the tasks of a job or the CPUs of a machine. A task can print a line that looks like its launcher's. */
const MAX_NUMBERS = 2 ** 20

/** The numbers in a list such as `0-2,5`, or none if it is no such list. */
export const numbersIn = (list: string): Array<number> => {
  const ranges = list.split(",").map((range) => {
    const [from, to = from] = range.split("-").map(Number) as [number, number?]
    return { from, length: to - from + 1 }
  })
  const isSound = ranges.every(({ from, length }) => from < MAX_NUMBERS && length > 0)
  if (!isSound || ranges.reduce((sum, { length }) => sum + length, 0) > MAX_NUMBERS) return []
  return ranges.flatMap(({ from, length }) => Array.from({ length }, (_, offset) => from + offset))
}
