"""A survey kept in a CSV file. docs/survey.md is the specification."""
