export * from "tutti/plugin"
