import { expect, onTestFinished, test } from "vitest"
import { Child } from "../../transport-nats/test/processes.ts"
import { ISOLATED } from "./harness.ts"

const CTRL_C = "\x03"

test.each(ISOLATED)(
  "on %s, Ctrl-C in the REPL interrupts awaited work, and at the prompt leaves it",
  async (transport) => {
    // `script` gives the REPL a terminal.
    const repl = new Child(["script", "--quiet", "--return", "--command", `"${process.execPath}"`, "/dev/null"], {
      cwd: import.meta.dirname,
      env: { TUTTI_TRANSPORT: transport, TUTTI_WORKERS: "1", NODE_REPL_HISTORY: "", NO_COLOR: "1", TERM: "xterm" },
    })
    onTestFinished(() => repl.kill())
    const type = (keys: string, answer: RegExp) => {
      repl.output = ""
      repl.process.stdin!.write(keys)
      return repl.says(answer)
    }
    await repl.says(/> /)
    await type(`const { Channel, Task, Tutti } = await import("tutti"), cluster = await Tutti.open()\r`, /undefined/)

    await type(
      "const gate = await cluster.run(Channel.make()), left = cluster.call((it) => it.take(), gate)\r",
      /undefined/,
    )
    await type(CTRL_C, /To exit/)
    await type("await gate.put(6 * 7), await left\r", /42/)

    await type(
      `const spin = Task.make("spin", async (it, { stopped }) => { await it.put(1); while (!stopped()); })\r`,
      /undefined/,
    )
    await type("gate.take().then(() => console.log(11 * 11)), await cluster.map([gate], spin)\r", /121/)
    await type(CTRL_C, /interrupted/)
    // The one worker answers only once its loop has ended.
    await type("await cluster.call((n) => n * n, 12)\r", /144/)

    await type("await cluster.close()\r", /undefined/)
    repl.process.stdin!.write(".exit\r")
    expect(await repl.exited).toBe(0)
  },
)
