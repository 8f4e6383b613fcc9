"""One module per subcommand, each with a click `command`. They import heavy code when run."""
