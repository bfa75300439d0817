"""The command line. Each command only parses its options, calls the packages below, and prints."""
