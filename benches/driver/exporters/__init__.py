"""The programs under test, each configured for a site and started."""
