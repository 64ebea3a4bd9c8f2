"""The version, which the build reads from here. A survey gains rows only from its own."""

VERSION = "0.4.0"
