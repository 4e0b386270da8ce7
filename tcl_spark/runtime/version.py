"""The release number, where both the build and the manifest can read it."""

VERSION = "0.4.0"
