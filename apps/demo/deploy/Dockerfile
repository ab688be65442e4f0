# Run `npm run bundle` first. The one image is the service or, with the command `worker`, a worker.
FROM node:22-slim
WORKDIR /app
COPY demo.mjs tutti.config.json ./
RUN mkdir input .tutti && chown node .tutti
USER 1000
EXPOSE 8080
HEALTHCHECK --interval=10s --start-period=30s CMD ["node", "-e", "fetch('http://127.0.0.1:8080/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["node", "demo.mjs"]
CMD ["serve", "--host", "0.0.0.0", "--root", "input"]
