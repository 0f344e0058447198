"""Run tasks: a supervisor, its model processes, and a front for each transport."""
