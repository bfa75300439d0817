"""The formats of input and output: messages from the broker, instruments' files, and exported results."""
