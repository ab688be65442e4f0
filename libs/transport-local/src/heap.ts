/** The limit on a thread's heap. */
import type { ThreadOptions } from "#host/threads"

const HEAP_FLAG = /^--max[-_]old[-_]space[-_]size=(\d+)$/

/** A thread refuses V8's flags, but has a limit of its own for the commonest one. */
export const splitHeapFlag = (flags: ReadonlyArray<string> = []): ThreadOptions => {
  const megabytes = flags.map((flag) => HEAP_FLAG.exec(flag)?.[1]).findLast(Boolean)
  return {
    nodeFlags: flags.filter((flag) => !HEAP_FLAG.test(flag)),
    ...(megabytes && { maxHeapMb: Number(megabytes) }),
  }
}

/** V8 gives every thread of a process the heap that this flag names, whatever limit the thread asks for. */
const heapOfProcessMb = (): number | undefined =>
  splitHeapFlag([...(process.env.NODE_OPTIONS?.split(/[\s"]+/) ?? []), ...process.execArgv]).maxHeapMb || undefined

const heapOverridden = (wantedMb: number, imposedMb: number): string =>
  `Workers may each use ${imposedMb} MiB of heap, not the ${wantedMb} MiB that were set for them: the program's --max-old-space-size applies to all of its threads. Take that flag off the command line and NODE_OPTIONS, or use the "processes" transport and give workers theirs in \`nodeFlags\`.`

/** Makes a check that warns, once for each limit, where threads will not get the limit that they ask for. */
export const heapCheck = (warn: (message: string) => void): ((options: ThreadOptions) => void) => {
  const imposedMb = heapOfProcessMb()
  const warned = new Set<number>()
  return ({ maxHeapMb: wantedMb }) => {
    if (!wantedMb || !imposedMb || wantedMb === imposedMb || warned.has(wantedMb)) return
    warned.add(wantedMb)
    warn(heapOverridden(wantedMb, imposedMb))
  }
}
