/** The run loop and the flush policy, on a clock and an event loop that the test turns by hand. */
import { expect, test } from "vitest"
import { Flusher } from "../src/kernel/Flusher.ts"
import { RunLoop } from "../src/kernel/RunLoop.ts"

const rig = () => {
  const deferred = []
  const ticks = []
  const log = []
  const clock = { millis: 0 }
  const platform = {
    now: () => clock.millis,
    defer: (run) => deferred.push(run),
    afterMicrotasks: (run) => ticks.push(run),
  }
  const flusher = new Flusher(platform)
  /** A queue of bodies that each keep the event loop for the given time. */
  const queueOf = (...millis) => ({
    isScheduled: false,
    get size() {
      return millis.length
    },
    step() {
      clock.millis += millis.shift()
      log.push("step")
    },
    loopIsFree: () => log.push("free"),
  })
  const session = {
    isFlushScheduled: false,
    earlyFlushAt: -Infinity,
    isFlushed: true,
    flush() {
      if (!session.isFlushed) log.push("flush")
      session.isFlushed = true
    },
  }
  const write = () => {
    session.isFlushed = false
    flusher.wrote(session)
  }
  /** What has happened since the last look. */
  const news = () => log.splice(0)
  const turn = () => {
    for (const run of deferred.splice(0)) run()
    return news()
  }
  const endMicrotasks = () => {
    for (const run of ticks.splice(0)) run()
    return news()
  }
  /** What the node has sent to itself: functions, which reading it calls. */
  const letters = []
  const loop = new RunLoop(platform, flusher, {
    get hasOwnMail() {
      return letters.length > 0
    },
    readOwnMail() {
      log.push("mail")
      for (const letter of letters.splice(0)) letter()
    },
  })
  const mail = (letter = () => {}) => {
    letters.push(letter)
    loop.mailSent()
  }
  return { loop, mail, flusher, clock, queueOf, session, write, news, turn, endMicrotasks }
}

test("work starts only when its batch is read, and the event loop gets a turn each millisecond", () => {
  const { loop, queueOf, news, turn } = rig()
  const queue = queueOf(0.5, 0.5, 0.5)
  loop.scheduleAfterBatch(queue)
  expect(news()).toEqual([])
  loop.batchRead()
  expect(news()).toEqual(["step", "step"])
  loop.scheduleAfterBatch(queue)
  loop.batchRead()
  expect(news()).toEqual([])
  expect(turn()).toEqual(["free", "step", "free"])
})

test("after a long body, the next waits for a whole turn of I/O", () => {
  const { loop, queueOf, turn } = rig()
  loop.schedule(queueOf(10, 0))
  expect([turn(), turn(), turn()]).toEqual([["free", "step"], [], ["free", "step", "free"]])
})

test("the loop is not free while a body may go on in the next turn, nor while a delegate computes", () => {
  const { loop, queueOf, news, turn } = rig()
  const listeners = []
  const blocker = { isBusy: false, whenFree: (listener) => listeners.push(listener) }
  loop.scheduleAfterBatch(Object.assign(queueOf(0), { mayStillRun: true, blocker }))
  loop.batchRead()
  expect(news()).toEqual(["step"])
  blocker.isBusy = true
  expect(turn()).toEqual([])
  blocker.isBusy = false
  listeners.pop()()
  expect(news()).toEqual(["free"])
})

test("what a node sends to itself is read within the slice, and never while it is being sent", () => {
  const { loop, mail, clock, news, turn } = rig()
  const queue = {
    isScheduled: false,
    size: 0,
    step() {
      queue.size--
      clock.millis += 0.4
      mail(arrive)
    },
  }
  const arrive = () => {
    queue.size++
    loop.scheduleAfterBatch(queue)
  }
  mail(arrive)
  mail()
  expect(news()).toEqual([])
  // The chain never ends, yet each turn of the event loop does.
  expect(turn()).toEqual(["mail", "mail", "mail", "mail"])
  expect(turn()).toEqual(["mail", "mail", "mail"])
})

test("mail that outlasts a slice is read in the next turn, and wakes another queue", () => {
  const { loop, mail, clock, queueOf, turn } = rig()
  const other = queueOf(0)
  const queue = {
    isScheduled: false,
    size: 1,
    step() {
      queue.size--
      clock.millis += 2
      mail(() => mail(() => loop.scheduleAfterBatch(other)))
    },
  }
  loop.schedule(queue)
  expect([turn(), turn(), turn()]).toEqual([["mail"], ["mail", "step", "free"], []])
})

test("a body that returns unfinished has its microtasks before the next begins, even if a batch comes first", () => {
  const { loop, queueOf, news, endMicrotasks, turn } = rig()
  const queue = queueOf(0, 0)
  const { step } = queue
  queue.step = () => {
    step()
    loop.waitingBodies++
  }
  loop.scheduleAfterBatch(queue)
  loop.batchRead()
  loop.scheduleAfterBatch(queueOf(0))
  loop.batchRead()
  expect([news(), endMicrotasks(), endMicrotasks()]).toEqual([["step"], ["step"], ["free"]])
  expect(turn()).toEqual(["free", "step", "free"])
})

test("frames leave together at the end of a turn, or before a body that may be slow", () => {
  const { flusher, write, news, turn } = rig()
  write()
  write()
  flusher.bodyBegins(0.01)
  expect(news()).toEqual([])
  expect(turn()).toEqual(["flush"])
  write()
  flusher.bodyBegins(1)
  expect(news()).toEqual(["flush"])
})

test("a peer that waits gets a few frames at once, and a flood in batches", () => {
  const { flusher, clock, session, write, news } = rig()
  const flushesOf = (frames) => {
    for (let frame = 0; frame < frames; frame++) {
      write()
      flusher.peerWaits(session)
    }
    return news().length
  }
  expect(flushesOf(3)).toBe(3)
  expect(flushesOf(1000)).toBeLessThan(16)
  clock.millis += 1000
  flusher.floodFollows(session)
  expect(flushesOf(1000)).toBe(0)
})
