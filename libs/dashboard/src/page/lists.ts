import type { Overview } from "tutti/plugin"
import { elements } from "./elements.ts"

/** Every section but that of the workers. These methods run in the browser: see document.ts. */
export const lists = {
  ...elements,

  showTotals({ totals, nodes, replication }: Overview): void {
    const workers = nodes.filter(({ id, state }) => this.isWorker(id, { replication }) && state !== "left")
    const load = workers.reduce((sum, worker) => sum + worker.load, 0) / Math.max(1, workers.length)
    const figures: Array<[label: string, figure: string, tone?: string]> = [
      [totals.coming > 0 ? `Workers (${this.count(totals.coming)} on the way)` : "Workers", this.count(totals.workers)],
      ["Load", `${Math.round(100 * load)}%`],
      ["Calls a second", this.count(totals.callsPerSecond)],
      ["Running", this.count(totals.running)],
      ["Queued", this.count(totals.queued)],
      ["Failures", this.count(totals.failures), totals.failures > 0 ? "bad" : ""],
    ]
    this.find("#totals").replaceChildren(
      ...figures.map(([label, figure, tone = ""]) =>
        this.element("div", "total", [this.element("span", "soft", label), this.element("b", tone, figure)]),
      ),
    )
  },

  showReplicas({ replication }: Overview): void {
    if (!replication) return
    const rows = replication.replicas.map((replica) => [
      this.nodeName(replica.id, { replication }),
      replica.host,
      String(replica.pid),
      this.element("span", `state ${replica.state}`, replica.state),
      this.element(replica.leads ? "b" : "span", replica.leads ? "" : "soft", this.role(replica, { replication })),
      this.element("code", "", replica.code ?? "–"),
      this.ids(replica.workers),
    ])
    const versions = new Set(replication.replicas.flatMap(({ code, state }) => (state === "left" ? [] : (code ?? []))))
    const note = versions.size > 1 ? `${versions.size} versions of the code are running` : ""
    this.show("replicas", note, this.table(["Copy", "Host", "Pid", "State", "Role", "Code", "Workers"], rows))
  },

  showWaits(overview: Overview): void {
    const rows = overview.waits.map((wait) => [
      this.waiter(wait, overview),
      this.awaited(wait),
      this.element("span", "soft", this.because(wait, overview)),
      this.element("span", "warn", this.duration(overview.now - wait.since)),
    ])
    const ifNone = "Nothing has waited on the cluster for more than a second."
    this.showRows("waits", overview.totals.waits, ifNone, ["Who", "Waits", "Why", "For"], rows)
  },

  showMaps({ maps, totals }: Overview): void {
    const rows = maps.map((map) => [
      map.name,
      [map.total ? this.meter(map.done / map.total) : "", this.progress(map)],
      this.eta(map),
    ])
    this.showRows("maps", totals.maps, "No map is running.", ["Task", "Done", "ETA"], rows)
  },

  showActors({ actors, totals, replication }: Overview): void {
    const rows = actors.map(({ actor, instances, node, mailbox, restarts }) => [
      instances > 1 ? `${actor} ×${this.count(instances)}` : actor,
      this.nodeName(node, { replication }),
      this.count(mailbox),
      this.element("span", restarts > 0 ? "bad" : "", this.count(restarts)),
    ])
    this.showRows("actors", totals.actors, "No actor is running.", ["Actor", "On", "Mailbox", "Restarts"], rows)
  },

  showChannels({ channels, totals }: Overview): void {
    const rows = channels.map((channel) => {
      const share = channel.capacity ? channel.size / channel.capacity : 0
      const fill = [this.meter(share, share === 1 ? "full" : ""), this.fill(channel)]
      return [channel.name, fill, this.count(channel.putters), this.count(channel.takers)]
    })
    this.showRows("channels", totals.channels, "There is no channel.", ["Channel", "Fill", "Putters", "Takers"], rows)
  },

  showResources({ resources }: Overview): void {
    const rows = resources.slice(0, 100).map((resource) => {
      const share = resource.total > 0 ? resource.used / resource.total : 0
      const granted = [this.meter(share, share === 1 ? "full" : ""), this.granted(resource)]
      return [resource.name, this.ids(resource.workers), granted]
    })
    const ifNone = "No work has asked for resources."
    this.showRows("resources", resources.length, ifNone, ["Resource", "Workers", "Granted"], rows)
  },

  showFailures({ failures, now }: Overview): void {
    const open = Array.from(document.querySelectorAll("#failures [open] pre"), (stack) => stack.textContent)
    const entries = failures.map(({ task, text, count, at }) => {
      const summary = this.element("summary", "", [
        this.element("span", "soft", `${this.duration(now - at)} ago`),
        this.element(
          "span",
          task === undefined ? "warn" : "bad",
          `${task ?? "warning"}${count > 1 ? ` ×${this.count(count)}` : ""}`,
        ),
        this.headline(text),
      ])
      const entry = this.element("details", "", [summary, this.element("pre", "", text)])
      entry.open = open.includes(text)
      return entry
    })
    this.show("failures", "", entries.length > 0 ? entries : this.element("p", "soft", "Nothing has failed."))
  },
}
