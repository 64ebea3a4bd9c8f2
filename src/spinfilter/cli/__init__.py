"""The command line: one file a command, which parses, calls the library and prints."""

COMMANDS = (
    "inspect",
    "fit",
    "noise",
    "register",
    "show",
    "spectrum",
    "plan",
    "resonances",
    "design",
    "tradeoff",
    "evaluate",
    "export",
    "experiment",
    "update",
    "compile",
    "sample",
    "survey",
    "filter",
    "paper",
)
