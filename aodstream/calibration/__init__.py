"""Which V0 holds at each time, and the fits that find V0 and follow its changes."""
