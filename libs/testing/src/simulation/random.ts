/** Gives numbers from 0 up to 1. */
export type Draw = () => number

const scramble = (word: number): number => {
  const once = Math.imul(word ^ (word >>> 16), 0x21f0aaad)
  const twice = Math.imul(once ^ (once >>> 15), 0x735a2d97)
  return (twice ^ (twice >>> 15)) >>> 0
}

/** A seed's numbers. Each `stream` has its own, so that one more packet does not change what a task draws. */
export const seeded = (seed: number, stream: number): Draw => {
  let state = scramble(scramble(seed) + scramble(Math.floor(seed / 2 ** 32) + 1) + Math.imul(stream, 0x632be5ab))
  return () => {
    state = (state + 0x9e3779b9) | 0
    return scramble(state) / 2 ** 32
  }
}
