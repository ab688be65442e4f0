/**
 * Sends jobs to the service at a URL, and follows each to its end, until stdin closes. It sends nothing twice.
 * It prints a line for each job that is done and each request that failed, and at last asks for every job again.
 */
import { once } from "node:events"
import { Agent, request as send } from "node:http"
import { text } from "node:stream/consumers"
import { setTimeout as sleep } from "node:timers/promises"

const [url] = process.argv.slice(2)
const headers = { authorization: `Bearer ${process.env.DEMO_TOKEN}` }
const ids = []
let isOver = false
process.stdin.on("end", () => (isOver = true)).resume()

const request = async (agent, path, body) => {
  try {
    const sent = send(url + path, { agent, headers, method: body ? "POST" : "GET" })
    const [response] = await once(sent.end(body), "response")
    const answer = await text(response)
    if (response.statusCode < 300) return JSON.parse(answer)
    console.log(`failed: ${path} gave ${response.statusCode} ${answer}`)
  } catch (error) {
    console.log(`failed: ${path} gave ${error}`)
  }
}

const report = (job, word) => job && console.log(job.status === "done" ? word : `failed: ${JSON.stringify(job)}`)

/** It keeps its connection for as long as the service lets it. */
const caller = async () => {
  const agent = new Agent({ keepAlive: true })
  do {
    let job = await request(agent, "/jobs", '{"kind":"pi","samples":100000}')
    if (job) ids.push(job.id)
    do job = await sleep(50).then(() => job && request(agent, `/jobs/${job.id}`))
    while (job?.status === "queued" || job?.status === "running")
    report(job, `done: ${JSON.stringify(job?.result)}`)
  } while (!isOver)
}

await Promise.all([caller(), caller(), caller()])
for (const id of ids) report(await request(false, `/jobs/${id}`), "kept")
