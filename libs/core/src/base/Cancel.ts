/** Undoes something: a timer, a subscription, a request. Calling it late or twice does no harm. */
export type Cancel = () => void
