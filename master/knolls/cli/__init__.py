"""The `knolls` command: a module for each subcommand."""
