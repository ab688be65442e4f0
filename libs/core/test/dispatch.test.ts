import fc from "fast-check"
import { describe, expect, test } from "vitest"
import { Declined, Interrupted } from "../src/base/endings.ts"
import { Members } from "../src/cluster/Members.ts"
import { Pool } from "../src/cluster/Target.ts"
import { isRecallableTicket, RUN, ticketOf } from "../src/protocol/tasks.ts"
import { Dispatcher } from "../src/tasks/caller/Dispatcher.ts"
import { answer, fail, item, ScriptedNode, wait } from "./scriptedNode.ts"

/** Two of the dispatcher's checks, of which the second finds that a whole one has passed in silence. */
const STALL_MILLIS = 50

const QUARANTINE_MILLIS = 10_000

const member = (id, labels = []) => ({ id, language: "javascript", labels, offers: [] })

const dispatching = (workers, options) => {
  const node = new ScriptedNode(options)
  const members = new Members({ id: 1, platform: {} })
  Object.assign(node, { members, get: () => members, calls: new Map(), errors: new Map(), started: [] })
  node.dispatcher = new Dispatcher(node)
  node.play(...workers.map((id) => join(id)), expecting(0))
  return node
}

const join = (id, labels) => (node) => node.members.apply({ type: "joined", worker: member(id, labels) })

const retire = (id) => (node) => node.members.apply({ type: "leaving", worker: member(id) })

const expecting = (coming) => (node) =>
  node.members.apply({ type: "outlook", outlook: { coming, isOpen: false, lastLoss: "It died." } })

/** One call for each letter. */
const submit = (names, spec) => (node) => {
  for (const name of names) {
    const listener = {
      reply: () => node.log(`${name} done`),
      fail: (error) => {
        node.errors.set(name, error.message)
        node.log(`${name} ${error._tag}`)
      },
    }
    node.calls.set(
      name,
      node.dispatcher.submit({ name, operation: RUN, input: name, target: "any", ...spec }, listener),
    )
  }
}

const cancel = (name) => (node) => node.calls.get(name).cancel()

/** The worker comes to its next call, and starts it unless it was recalled. Its caller hears nothing. */
const start = (id) => (node) => {
  const worker = node.worker(id)
  const { name, target } = worker.queue.shift()
  worker.taken = ticketOf(target)
  if (!worker.progress.claim(node.id, worker.taken) && isRecallableTicket(target))
    return node.log(`${id} drops ${name}`)
  worker.progress.begin(node.id, worker.taken)
  node.started.push([id, name])
}

/** The worker says what it has taken, and how many calls it wants waiting. */
const free = (id, window) => (node) => node.dispatcher.freed(id, node.worker(id).taken ?? 0, window)

const signalsArrive = (node) => node.signals.splice(0).forEach((arrive) => arrive())

const answersArrive = (node) => node.answers.splice(0).forEach((arrive) => arrive())

const lose = (id, hasRecord) => (node) => {
  const resume = node.dispatcher.losingPeer(id)
  node.lose(id, hasRecord)
  resume()
  node.members.apply({ type: "left", worker: member(id), reason: "died" })
}

const crash = (id) => lose(id, true)

const kill = (id) => lose(id, false)

/** Worker 2 has been sent a, b and c, and has started none. Worker 3 has since joined, and wants three calls. */
const withThreeWaiting = (spec, options) => {
  const node = dispatching([2], options)
  expect(node.play(submit("abc", spec), free(2, 3), join(3), free(3, 3))).toEqual(["a -> 2", "b -> 2", "c -> 2"])
  return node
}

describe("windows", () => {
  test("a worker gets one call until it asks for more, and then as many as it asks for", () => {
    const node = dispatching([2])
    expect(node.play(submit("abcde"))).toEqual(["a -> 2"])
    expect(node.play(start(2), free(2, 2))).toEqual(["b -> 2", "c -> 2"])
    expect(node.play(start(2), free(2, 1))).toEqual([])
    expect(node.play(start(2), free(2, 1))).toEqual(["d -> 2"])
    expect(node.dispatcher.backlog).toBe(1)
  })

  test("a call stays with its caller until some worker has room", () => {
    const node = dispatching([2, 3])
    expect(node.play(submit("abcd"))).toEqual(["a -> 2", "b -> 3"])
    expect(node.play(start(3), answer(3, "b"))).toEqual(["b done", "c -> 3"])
    expect(node.play(join(4))).toEqual(["d -> 4"])
  })

  test("of the workers with room, the one with the fewest calls gets the next", () => {
    const node = dispatching([2, 3])
    node.play(submit("ab"), start(2), free(2, 4), start(3), free(3, 4), submit("xy", { target: 3 }), submit("c"))
    expect(node.play(submit("d"))).toEqual(["d -> 2"])
  })

  test.each([
    [true, "b -> 2"],
    [false, "b -> 3"],
  ])("one call after another stays on its worker only if it leaves nothing there (%s)", (leavesNothing, sent) => {
    const node = dispatching([2, 3])
    node.play(submit("a", { leavesNothing }), start(2), answer(2, "a"))
    expect(node.play(submit("b"))).toEqual([sent])
  })

  test("calls for one worker ignore its window, but not limits.callsPerWorker", () => {
    const node = dispatching([2], { limits: { callsPerWorker: 2 } })
    expect(node.play(submit("abc", { target: 2 }))).toEqual(["a -> 2", "b -> 2"])
    expect(node.play(start(2), answer(2, "a"))).toEqual(["a done", "c -> 2"])
  })

  test("a call that waits for a label holds up no other, and fails once no such worker is coming", () => {
    const node = dispatching([2])
    expect(node.play(expecting(2), submit("ab", { target: { label: "gpu" } }), submit("c"))).toEqual(["c -> 2"])
    expect(node.play(join(3, ["gpu"]), submit("d", { target: { label: "big" } }))).toEqual(["a -> 3"])
    expect(node.play(expecting(0))).toEqual(["d NoWorkers"])
  })

  test("senders wait while the queue is full, and calls past the limit fail", () => {
    const node = dispatching([2], { limits: { queuedCalls: 2, waitingSenders: 2 } })
    const awaitRoom = () => node.dispatcher.whenRoom(() => node.log("room"))
    expect(node.play(submit("abc"), awaitRoom, submit("d"))).toEqual(["a -> 2", "d LimitExceeded"])
    expect(node.play(start(2), free(2, 1))).toEqual(["room", "b -> 2"])
  })
})

describe("order", () => {
  /** Worker 2, which is busy with z, is given each call in turn. */
  const orderOf = (...events) => {
    const node = dispatching([2])
    node.play(submit("z"), ...events)
    const sent = []
    for (let last = "z"; node.dispatcher.queued > 0; sent.push(last))
      last = node.play(start(2), answer(2, last)).at(-1)[0]
    return sent.join("")
  }

  test("a higher priority goes first, and equals keep their order", () => {
    const lane = "one"
    expect(
      orderOf(
        submit("ab", { lane, priority: -1 }),
        submit("cd", { lane }),
        submit("ef", { lane, priority: 0.5 }),
        submit("g", { lane, priority: 7 }),
      ),
    ).toBe("gefcdab")
  })

  test("within a priority, lanes take turns", () => {
    expect(orderOf(submit("abcd", { lane: 1 }), submit("ef", { lane: 2 }), submit("g", { lane: 3 }))).toBe("aegbfcd")
  })

  test("a call that is cancelled leaves its lane, and its priority, to the rest", () => {
    expect(orderOf(submit("abc", { lane: 1 }), submit("d", { priority: 1 }), cancel("d"), cancel("a"))).toBe("bc")
  })

  test("turns and priorities hold between calls with different targets", () => {
    const onPool = () => ({ lane: 2, target: new Pool([2], 1) })
    expect(orderOf(submit("abc", { lane: 1 }), submit("def", onPool()))).toBe("adbecf")
    expect(orderOf(submit("abc", { lane: 1 }), submit("de", { ...onPool(), priority: 1 }))).toBe("deabc")
  })

  test("calls for one worker keep their order across tasks, unless one has a higher priority", () => {
    const node = dispatching([2], { limits: { callsPerWorker: 1 } })
    const target = 2
    node.play(
      submit("abc", { target, lane: 1 }),
      submit("d", { target, lane: 2 }),
      submit("e", { target, priority: 1 }),
    )
    const sent = [..."aebc"].map((name) => node.play(start(2), answer(2, name))[1])
    expect(sent).toEqual(["e -> 2", "b -> 2", "c -> 2", "d -> 2"])
  })

  test("a backlog for one worker leaves that worker room for other calls", () => {
    const node = dispatching([2], { limits: { callsPerWorker: 2 } })
    node.play(submit("abcde", { target: 2 }), submit("x"))
    const log = [..."abc"].flatMap((name) => node.play(start(2), free(2, 1), answer(2, name)))
    expect(log).toContain("x -> 2")
    expect(log).not.toContain("e -> 2")
  })
})

describe("recall", () => {
  test("the calls behind one that stalls its worker go elsewhere, in order, and the worker drops them", () => {
    const node = withThreeWaiting()
    expect(node.play(start(2), wait(STALL_MILLIS - 1))).toEqual([])
    expect(node.play(wait(1), signalsArrive, answersArrive)).toEqual(["recall at 2", "b -> 3", "c -> 3"])
    expect(node.play(answer(2, "a"), start(2), start(2))).toEqual(["a done", "2 drops b", "2 drops c"])
  })

  test("a call that starts just before the recall arrives stays", () => {
    const node = withThreeWaiting()
    node.play(start(2), wait(STALL_MILLIS))
    expect(node.play(start(2), signalsArrive, answersArrive)).toEqual(["c -> 3"])
    expect(node.play(answer(2, "b"))).toEqual(["b done"])
  })

  test("a call that the worker comes to just after the recall moves, even if its caller hears of that first", () => {
    const node = withThreeWaiting()
    node.play(start(2), wait(STALL_MILLIS))
    expect(node.play(signalsArrive, start(2), free(2, 1))).toEqual(["2 drops b"])
    expect(node.play(answersArrive)).toEqual(["b -> 3", "c -> 3"])
  })

  test("a late answer to a recall does not move a call that has since been sent to that worker again", () => {
    const node = dispatching([2])
    node.play(submit("a"), wait(STALL_MILLIS), signalsArrive, start(2))
    expect(node.play(fail(2, "a", new Declined()), free(2, 2), start(2))).toEqual(["a -> 2"])
    expect(node.play(answersArrive, answer(2, "a"))).toEqual(["a done"])
  })

  test("a stalled worker gets nothing until it speaks again", () => {
    const node = dispatching([2])
    node.play(submit("a"), free(2, 4), start(2), wait(STALL_MILLIS), signalsArrive, answersArrive)
    expect(node.play(submit("b"))).toEqual([])
    expect(node.play(free(2, 1))).toEqual(["b -> 2"])
  })

  test("a worker that keeps taking calls is not stalled", () => {
    const node = withThreeWaiting()
    const step = [wait(STALL_MILLIS / 2), start(2), free(2, 3)]
    expect(node.play(...step, ...step, ...step, wait(10 * STALL_MILLIS))).toEqual([])
  })

  test("a call for one worker is never recalled, and runs though the recall of a later one has passed it", () => {
    const node = dispatching([2])
    node.play(submit("a"), free(2, 3), submit("b", { target: 2 }), submit("c"), join(3), start(2), wait(STALL_MILLIS))
    expect(node.play(signalsArrive, answersArrive, start(2), start(2))).toEqual(["c -> 3", "2 drops c"])
  })

  test("a retiring worker's calls are recalled at once, and one that it declines first moves only once", () => {
    const node = withThreeWaiting()
    expect(node.play(start(2), retire(2), fail(2, "b", new Declined()))).toEqual(["recall at 2", "b -> 3"])
    expect(node.play(signalsArrive, answersArrive)).toEqual(["c -> 3"])
  })
})

describe("the loss of a worker", () => {
  test("with a crash record, only the call that had started fails, and the rest move in order", () => {
    const node = withThreeWaiting()
    expect(node.play(start(2), crash(2))).toEqual(["a WorkerLost", "b -> 3", "c -> 3"])
    expect(node.errors.get("a")).toMatch(/may have been running "a".*give it `retries`/)
  })

  test("without a crash record, every call that it was sent fails", () => {
    expect(withThreeWaiting().play(kill(2))).toEqual(["c WorkerLost", "b WorkerLost", "a WorkerLost"])
  })

  test("a caller that the crash record has no room for takes every call to have started", () => {
    const node = withThreeWaiting({}, { id: 100 })
    expect(node.play(crash(2))).toEqual(["c WorkerLost", "b WorkerLost", "a WorkerLost"])
  })

  test("calls whose recall is never answered move all the same, and a late answer moves nothing", () => {
    const node = withThreeWaiting()
    node.play(start(2), wait(STALL_MILLIS), signalsArrive)
    expect(node.play(crash(2), answersArrive)).toEqual(["a WorkerLost", "b -> 3", "c -> 3"])
  })

  test("a call for that worker alone fails whatever its retries, and says that it had not started", () => {
    const node = dispatching([2, 3])
    expect(node.play(submit("a", { target: 2, retries: 1 }), crash(2))).toEqual(["a -> 2", "a WorkerLost"])
    expect(node.errors.get("a")).toMatch(/had not started "a"\. It was meant for that worker alone/)
  })

  test("the calls that waited for the last worker fail", () => {
    expect(dispatching([2]).play(submit("ab"), crash(2))).toEqual(["a -> 2", "a NoWorkers", "b NoWorkers"])
  })
})

describe("retries and quarantine", () => {
  test("a call uses a retry only if it may have started", () => {
    const node = dispatching([2, 3, 4, 5])
    expect(node.play(submit("a", { retries: 1 }), crash(2), start(3), crash(3))).toEqual(["a -> 2", "a -> 3", "a -> 4"])
    expect(node.play(start(4), crash(4))).toEqual(["a WorkerLost"])
    expect(node.errors.get("a")).toMatch(/no retries left/)
  })

  test("a stream that has given an item is not run again", () => {
    const node = dispatching([2, 3])
    expect(node.play(submit("a", { retries: 1 }), start(2), item(2, "a", 0), crash(2))).toEqual([
      "a -> 2",
      "a WorkerLost",
    ])
  })

  /** Call a has lost worker 2. Worker 3 has room, but runs b. */
  const withRetryWaiting = () => {
    const node = dispatching([2, 3])
    node.play(submit("ab", { retries: 1 }), start(2), start(3), free(3, 4))
    expect(node.play(crash(2))).toEqual([])
    return node
  }

  test("a retried call waits for an idle worker, and has it to itself", () => {
    const node = withRetryWaiting()
    expect(node.play(submit("c"), answer(3, "b"), start(3), free(3, 4))).toEqual(["b done", "a -> 3"])
    expect(node.play(answer(3, "a"))).toEqual(["a done", "c -> 3"])
  })

  test("the quarantine is waived when nothing ends for long, since the running call may wait for the retried one", () => {
    const node = withRetryWaiting()
    expect(node.play(wait(QUARANTINE_MILLIS - 1))).toEqual([])
    expect(node.play(wait(1))).toEqual(["a -> 3"])
  })

  test("the quarantine holds while other calls end", () => {
    const node = withRetryWaiting()
    node.play(submit("x", { target: 3 }), start(3), answer(3, "x"))
    expect(node.play(wait(QUARANTINE_MILLIS))).toEqual([])
  })
})

describe("pools", () => {
  test("a call holds its slot until it ends, however much room there is", () => {
    const node = dispatching([2, 3, 4])
    const target = new Pool([3, 4], 1)
    expect(node.play(submit("abc", { target }), start(3), free(3, 8))).toEqual(["a -> 3", "b -> 4"])
    expect(node.play(submit("x"), answer(3, "a"))).toEqual(["x -> 2", "a done", "c -> 3"])
  })

  test("a cancelled call holds its slot until it has stopped", () => {
    const node = dispatching([2])
    node.play(submit("ab", { target: new Pool([2], 1) }), start(2), free(2, 8))
    expect(node.play(cancel("a"))).toEqual(["stop at 2", "cancel a at 2"])
    expect(node.play(fail(2, "a", new Interrupted()))).toEqual(["b -> 2"])
  })

  test("a call moves within its pool, and fails when none of the pool's workers is left", () => {
    const node = dispatching([2, 3, 4])
    expect(node.play(submit("a", { target: new Pool([2, 4], 1) }), crash(2))).toEqual(["a -> 2", "a -> 4"])
    expect(node.play(crash(4))).toEqual(["a NoWorkers"])
  })
})

describe("cancelling", () => {
  test("a cancelled call is never sent, nor sent again", () => {
    const node = dispatching([2])
    node.play(submit("abc", { retries: 1 }), cancel("b"), cancel("a"), expecting(1))
    expect(node.play(kill(2), join(3), start(3), free(3, 4))).toEqual(["c -> 3"])
  })

  test("killAfter replaces a worker only once the cancelled call has started", () => {
    const node = dispatching([2])
    const probe = [wait(20), signalsArrive, answersArrive]
    node.play(submit("a", { target: 2, killAfterMillis: 20 }), cancel("a"))
    expect(node.play(...probe)).toEqual(["probe at 2"])
    expect(node.play(start(2), ...probe)).toEqual(["probe at 2", "expel 2"])
  })
})

test("in any order of starts, recalls and crashes, each call starts once and ends once", () => {
  const names = [..."abcdefgh"]
  const ifThere = (id, event) => (node) => node.hasLost(id) || event(node)
  const startNext = (id) => (node) => node.worker(id).queue.length > 0 && start(id)(node)
  const answerAll = (id) => (node) => node.started.forEach(([at, name]) => at === id && answer(id, name)(node))
  const of = (id) => [startNext(id), free(id, 1), free(id, 4), answerAll(id)].map((event) => ifThere(id, event))
  // A crash that overtakes the answer to a recall leaves the recalled calls in doubt, and so fails them unstarted.
  const crashAfterAnswers = (node) => [answersArrive, crash(2)].forEach((event) => event(node))
  const events = [...of(2), ...of(3), ifThere(2, crashAfterAnswers), wait(STALL_MILLIS), signalsArrive, answersArrive]
  const round = [signalsArrive, answersArrive, ...of(2), ...of(3)]
  fc.assert(
    fc.property(fc.array(fc.nat(events.length - 1), { maxLength: 60, size: "max" }), (picks) => {
      const node = dispatching([2, 3])
      const log = node.play(submit(names), ...picks.map((pick) => events[pick]))
      for (let rounds = 0; rounds < 2 * names.length + picks.length; rounds++) log.push(...node.play(...round))
      const ended = log.filter((line) => / (done|WorkerLost)$/.test(line))
      expect(node.started.map(([, name]) => name).sort()).toEqual(names)
      expect(ended.map(([name]) => name).sort()).toEqual(names)
    }),
    { seed: 1 },
  )
})
