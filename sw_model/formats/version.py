"""This release's number. The package, the generated files and the `version` register show it."""

RELEASE = "0.2.0"
