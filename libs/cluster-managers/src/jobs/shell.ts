/** Text for POSIX shells. Whatever a user wrote stays text. */

/** One word that a shell reads back as exactly this text. */
export const quote = (text: string): string => {
  if (/^[\w@%+:,./-][\w@%+=:,./-]*$/.test(text)) return text
  // Schedulers look for directives such as `#$` at the start of any line, inside quotes or not.
  return `'${text.replaceAll("'", "'\\''").replaceAll("\n#", "\n''#")}'`
}

export const commandLine = (argv: ReadonlyArray<string>): string => argv.map(quote).join(" ")

/**
 * A command that reads a script from the first line of stdin and runs it. Launchers such as ssh hand their arguments to
 * a login shell, which may be csh, and show them to every user. This is the same few words for all, and safe in csh.
 */
export const bootstrap = (shell: string): ReadonlyArray<string> => [
  shell,
  "-c",
  'IFS= read -r script && eval "$(printf %b "$script")"',
]

/** A script as the one line that `bootstrap` reads. */
export const asOneLine = (script: string): string => script.replaceAll("\\", "\\\\").replaceAll("\n", "\\n")
