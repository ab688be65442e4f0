export default {
  serverExternalPackages: process.env.EXTERNAL ? [process.env.EXTERNAL] : [],
  // Otherwise a build asks the registry whether there is a newer Next.
  experimental: { agentUpgrade: false },
}
