/** Edits that turn one word into the other, where swapping two neighbours is one edit. */
const distance = (a: string, b: string): number => {
  let beforeLast: Array<number> = []
  let last = Array.from({ length: b.length + 1 }, (_, j) => j)
  for (let i = 1; i <= a.length; i++) {
    const row = [i]
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1]
      const replace = last[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1)
      row[j] = Math.min(replace, last[j]! + 1, row[j - 1]! + 1, swapped ? beforeLast[j - 2]! + 1 : Infinity)
    }
    beforeLast = last
    last = row
  }
  return last[b.length]!
}

/** Longer than any name, and short enough to compare at no cost. */
const MAX_COMPARED_CHARACTERS = 64

/** The choice that is closest to a mistyped word. */
export const nearest = (word: string, choices: ReadonlyArray<string>): string | undefined => {
  const typed = word.slice(0, MAX_COMPARED_CHARACTERS).toLowerCase()
  const distances = choices.map((choice) => distance(typed, choice.toLowerCase()))
  return choices[distances.indexOf(distances.reduce((least, it) => Math.min(least, it), Infinity))]
}

/** Ends a message about a mistyped word with the nearest choice, and all of them. */
export const suggest = (word: string, choices: ReadonlyArray<string>): string =>
  choices.length === 0
    ? "There are none to choose from."
    : `Did you mean "${nearest(word, choices)}"? The choices are: ${choices.join(", ")}.`

/** More edits than this make another word, not a slip. */
const MAX_TYPO_EDITS = 2

/** Whether the word looks like a slip for the choice. */
export const isTypoOf = (word: string, choice: string): boolean =>
  distance(word.slice(0, MAX_COMPARED_CHARACTERS).toLowerCase(), choice.toLowerCase()) <= MAX_TYPO_EDITS
