/** The sizes of the NATS messages that carry packets. They stand apart from the carrier, which loads the client. */

/** Larger messages are no faster, and hold up the small ones behind them. */
export const MAX_MESSAGE_BYTES = 256 * 1024

/** A host's `join` datagram must fit in one packet. */
export const MIN_MESSAGE_BYTES = 1024

/**
 * Each message ends in a CRC-32. NATS frames by length alone, so when a stream loses its place, the client hands over a
 * message of the right length and the wrong bytes before it notices.
 */
export const CHECKSUM_BYTES = 4
