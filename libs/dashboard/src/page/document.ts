/**
 * The page, as one string with no outside assets, so that it survives bundling. Its script is the source of the methods
 * of `app`. They may use nothing but `this` and the browser's globals, and may declare no named function or class,
 * which some bundlers wrap in a function of their own.
 */
import { createHash } from "node:crypto"
import { app } from "./app.ts"
import { style } from "./style.ts"

const script = `({${Object.values(app).join(",\n")}}).start()`

const section = (id: string, title: string, head = ""): string =>
  `<section id="${id}"><div class="head"><h2>${title}</h2><span class="note"></span>${head}</div><div class="body"></div></section>`

const pager = `<input id="filter" type="search" placeholder="Filter by id, host, job, label, task or state" aria-label="Filter the workers">
<button id="earlier" aria-label="Previous page">‹</button><button id="later" aria-label="Next page">›</button>`

export const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Tutti</title>
<link rel="icon" href="data:,">
<style>${style}</style>
<header><h1>Tutti</h1><span id="status" role="status">Connecting…</span><button id="pause">Pause</button></header>
<main>
<div id="totals"></div>
${section("replicas", "Copies")}
${section("waits", "Who waits on what")}
${section("workers", "Workers", pager)}
<div class="trio">${section("maps", "Maps")}${section("actors", "Actors")}${section("channels", "Channels")}</div>
${section("resources", "Resources")}
${section("failures", "Recent failures")}
</main>
<script>${script}</script>
</html>`

const hash = (source: string): string => `'sha256-${createHash("sha256").update(source).digest("base64")}'`

/** Nothing runs or loads but what stands here, even if a user's text were ever taken for markup. */
export const policy = `default-src 'none'; script-src ${hash(script)}; style-src ${hash(style)}; connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'`
