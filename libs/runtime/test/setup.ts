/** Runs before each file of tests. */
export {}
