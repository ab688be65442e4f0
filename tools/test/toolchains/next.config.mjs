export default {
  // Otherwise a build asks the registry whether there is a newer Next.
  experimental: { agentUpgrade: false },
}
