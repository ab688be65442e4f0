/** `tutti/data`: arrays and tables that stay on the workers. */

export * as DArray from "./DArray.ts"
export * as DTable from "./DTable.ts"
export * as Partitions from "./Partitions.ts"
export * as SharedArray from "./SharedArray.ts"
