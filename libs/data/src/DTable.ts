/** A table in columnar partitions that stay on the workers. */

/** One row: a value for each column. */
export type Row = Record<string, unknown>
