"""The cloud tests, each a function, and the code that runs an instrument's screen of them."""
