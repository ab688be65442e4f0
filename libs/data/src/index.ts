/** `tutti/data`: arrays and tables that stay on the workers. */
export * as DTable from "./DTable.ts"
export * as SharedArray from "./SharedArray.ts"
