/** The first argument of a process that is to be a host. */
export const HOST_FLAG = "--tutti-host"

/** The first argument of a process that is to be a host's supervisor. */
export const SUPERVISOR_FLAG = "--tutti-warden"

/**
 * The prefix of each argument that belongs to the user's program. Where the entry is a bundle, the program's top level
 * also runs in hosts and their supervisors, and may fail without its arguments.
 */
export const PROGRAM_ARG = "--arg="
