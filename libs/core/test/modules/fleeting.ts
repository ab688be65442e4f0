import { Actor, Cluster } from "tutti"

/** An entity that is passivated almost at once. */
export const Fleeting = Actor.make("fleeting", { idle: 50 }, (_key: string) => ({ where: () => Cluster.self }))
