/** The first argument of a process that is to be a host. */
export const HOST_FLAG = "--tutti-host"

/** The first argument of a process that is to be a host's warden. */
export const WARDEN_FLAG = "--tutti-warden"
