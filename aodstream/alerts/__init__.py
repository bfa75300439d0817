"""An alert's life: firing, muting, reminders and wording."""
