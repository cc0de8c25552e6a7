"""One module a subcommand, found by its name.

Each has a docstring whose first line is its help, `EXTRA` (the extra that it needs, or None),
`add_arguments(parser)` and `run(args) -> int`. Every module is imported at each start, so
whatever is slow or comes with an extra is imported inside `run`.
"""
