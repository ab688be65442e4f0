import { test } from "node:test"
import { managerChecks } from "tutti/testing"

// Hosts on other machines need an address of this one that they can reach, in place of loopback.
const manager = { kind: new URL("./plugin.ts", import.meta.url).href, advertise: "127.0.0.1" }

for (const check of managerChecks({ manager })) void test(check.name, check.run)
