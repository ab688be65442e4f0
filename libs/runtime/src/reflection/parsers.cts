/** A function is copied within the call that sends it, so its parser must load at once. Bundlers follow `require`. */
module.exports = () => ({ acorn: require("acorn"), scopes: require("eslint-scope") })
