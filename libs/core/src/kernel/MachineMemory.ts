/** What a node that holds large values gets from its machine. */
export interface MachineMemory {
  /** Frees now what nothing refers to. */
  readonly collectGarbage: () => void
  /** Present on a worker. */
  readonly spilling?: SpillSettings | undefined
}

export interface SpillSettings {
  /** Bytes, or this worker's share of what the machine gives it and so many workers in all. */
  readonly limit: number | ((workers: { readonly onMachine: number; readonly inProcess: number }) => number)
  /** Whether the user chose the limit or the directory. If not, a disk that fails is only a warning. */
  readonly isChosen: boolean
  readonly directory: string
  readonly openFile: () => SpillFile
}

/** An empty file that goes when it is closed, or its worker ends in any way. Each function does all, or throws. */
export interface SpillFile {
  readonly write: (data: Uint8Array, offset: number) => void
  readonly read: (into: Uint8Array, offset: number) => void
  readonly close: () => void
}
